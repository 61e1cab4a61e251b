-- Runs once, on an empty volume. Stagewise owns its database, and is no superuser.
\set password `cat /run/secrets/database-password`
CREATE ROLE stagewise LOGIN PASSWORD :'password';
CREATE DATABASE stagewise OWNER stagewise ENCODING 'UTF8' TEMPLATE template0;
