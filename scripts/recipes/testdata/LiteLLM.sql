-- The columns of LiteLLM's tables that bear on whether a key works. Prisma stores times in UTC, with no zone.
create table "LiteLLM_TeamTable" (
  team_id text primary key, blocked boolean not null, metadata jsonb, spend float8, max_budget float8, budget_duration text
);
create table "LiteLLM_ProjectTable" (project_id text primary key, team_id text, blocked boolean not null, metadata jsonb, spend float8);
create table "LiteLLM_UserTable" (
  user_id text primary key, team_id text, metadata jsonb not null, spend float8, max_budget float8, budget_duration text
);
create table "LiteLLM_VerificationToken" (
  token text primary key, key_alias text, user_id text, team_id text, project_id text references "LiteLLM_ProjectTable",
  expires timestamp(3), blocked boolean, metadata jsonb, spend float8 not null default 0, max_budget float8, budget_duration text
);

insert into "LiteLLM_TeamTable" (team_id, blocked) values ('open', false), ('blocked', true);
insert into "LiteLLM_ProjectTable" (project_id, team_id, blocked) values ('open', 'open', false), ('blocked', 'open', true);
insert into "LiteLLM_UserTable" (user_id, metadata) values ('ann', '{"scim_active": true}'), ('bob', '{"scim_active": false}'), ('cy', '{}');

insert into "LiteLLM_VerificationToken" (token, user_id, team_id, project_id) values
  ('of_team', null, 'open', 'open'),
  ('ownerless', null, null, null),
  ('user_gone', 'gone', null, null),
  ('team_blocked', 'cy', 'blocked', null),
  ('project_blocked', 'cy', 'open', 'blocked'),
  ('team_gone', 'cy', 'gone', null),
  ('dashboard', 'cy', 'litellm-dashboard', null),
  ('user_deactivated', 'bob', 'open', 'open');
insert into "LiteLLM_VerificationToken" (token, key_alias, user_id, expires, blocked, spend, max_budget, budget_duration) values
  ('live', 'a, "b"', 'ann', '2099-01-01', false, 9.5, 10, null),
  ('expired', null, 'ann', '2020-01-01 10:00:00.123', null, 0, null, null),
  ('blocked', null, 'ann', null, true, 0, null, null),
  ('budget_spent', null, 'ann', null, null, 10.2, 10, null),
  ('budget_resets', null, 'ann', null, null, 10.2, 10, '30d');

update "LiteLLM_VerificationToken" set token = encode(sha256(('sk-Lt8Qx2_' || token)::bytea), 'hex');
