-- The columns of Unkey's tables that bear on whether a key works. Since August 2026, keys has no owner_id.
create database unkey;
use unkey;

create table workspaces (id varchar(48) primary key, name varchar(256), enabled boolean not null, deleted_at_m bigint);
create table key_auth (id varchar(48) primary key, workspace_id varchar(48), deleted_at_m bigint);
create table apis (
  id varchar(48) primary key, name varchar(256), workspace_id varchar(48), key_auth_id varchar(48) unique,
  ip_whitelist varchar(512), deleted_at_m bigint
);
create table identities (id varchar(48) primary key, external_id varchar(256) not null, workspace_id varchar(48), meta json, deleted boolean not null);
create table `keys` (
  id varchar(48), hash varchar(256), start varchar(256), name varchar(256), meta text,
  key_auth_id varchar(48) not null default 'open', workspace_id varchar(48) not null default 'open',
  for_workspace_id varchar(48), identity_id varchar(48), pending_migration_id varchar(256),
  enabled boolean not null default true, expires datetime(3), deleted_at_m bigint, remaining_requests bigint unsigned
);

set @then = 1767225600000;
insert into workspaces (id, enabled, deleted_at_m) values ('open', true, null), ('disabled', false, null), ('deleted', true, @then);
insert into apis (id, key_auth_id, ip_whitelist, deleted_at_m) values
  ('a1', 'open', null, null), ('a2', 'api_deleted', '', @then), ('a3', 'deleted', null, null),
  ('a4', 'near', '192.0.2.6, 192.0.2.7', null), ('a5', 'elsewhere', '198.51.100.1', null);
insert into key_auth (id, deleted_at_m) values
  ('open', null), ('api_deleted', null), ('deleted', @then), ('near', null), ('elsewhere', null), ('api_gone', null);
insert into identities (id, external_id, deleted) values ('i1', 'acme', false), ('i2', '株式会社🔑', false), ('i3', 'former', true);

insert into `keys` (id, name, identity_id, meta, expires, remaining_requests) values
  ('live', 'a\tb\\c', 'i1', '{"note": "a \\"b\\"",\n "rate": 1.50}', '2099-01-01', 500),
  ('unicode', 'Zoë', 'i2', 'null', null, null),
  ('ownerless', null, null, null, null, null),
  ('identity_deleted', '', 'i3', '', null, null),
  ('spent', null, 'i1', null, null, 0),
  ('expired', null, 'i1', null, '2020-01-01 10:00:00.123', null);
insert into `keys` (id, enabled, deleted_at_m) values ('disabled', false, null), ('deleted', true, @then);
insert into `keys` (id, key_auth_id) values
  ('api_deleted', 'api_deleted'), ('keyspace_deleted', 'deleted'), ('api_gone', 'api_gone'), ('near', 'near'), ('elsewhere', 'elsewhere');
insert into `keys` (id, workspace_id) values ('workspace_disabled', 'disabled'), ('workspace_deleted', 'deleted'), ('workspace_gone', 'gone');
insert into `keys` (id, for_workspace_id, pending_migration_id) values ('root', 'open', null), ('migrating', null, 'm1');

update `keys` set hash = to_base64(unhex(sha2(concat('uk_3ZkP9w_', id), 256))), start = '3ZkP';
