// One process for all the tests, where `node --test` would start one for each file.

import "./cluster.mjs";
import "./failover.mjs";
import "./holds.mjs";
import "./middleware.mjs";
