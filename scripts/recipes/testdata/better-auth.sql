-- The columns of the API key plugin's table that bear on whether a key works.
create table apikey (
  id text primary key, key text, start text, name text, "referenceId" text not null,
  enabled boolean, "expiresAt" timestamptz, remaining integer
);

insert into apikey (id, start, name, "referenceId", enabled, "expiresAt", remaining) values
  ('live', 'bAuthW', 'ci', 'ann', true, '2099-01-01 00:00Z', 5),
  ('bare', null, null, 'org_1', null, null, null),
  ('disabled', 'bAuthW', null, 'ann', false, null, null),
  ('expired', 'bAuthW', null, 'ann', true, now() - interval '1 minute', null),
  ('spent', 'bAuthW', null, 'ann', true, null, 0),
  ('overdrawn', 'bAuthW', null, 'ann', true, null, -35);

-- Base64 for URLs, with no padding.
update apikey set key = translate(encode(sha256(('bAuthWq_' || id)::bytea), 'base64'), '+/=', '-_');
