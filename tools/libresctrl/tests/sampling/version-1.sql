-- SPDX-License-Identifier: GPL-2.0
--
-- A history as the first release writes it. Users have such files, so this one must never change.

CREATE TABLE samples (id INTEGER PRIMARY KEY, time REAL NOT NULL, seconds REAL NOT NULL, domains TEXT NOT NULL, remote_has_write_backs INTEGER NOT NULL, notes TEXT NOT NULL);
CREATE INDEX samples_by_time ON samples (time);
CREATE TABLE subjects (id INTEGER PRIMARY KEY, cgroup TEXT NOT NULL, name TEXT NOT NULL, kind TEXT NOT NULL, is_parent INTEGER NOT NULL, resctrl_group TEXT NOT NULL, used REAL NOT NULL, UNIQUE (cgroup, name, kind, is_parent, resctrl_group));
CREATE TABLE usage (sample INTEGER NOT NULL, subject INTEGER NOT NULL, domain INTEGER NOT NULL, occupancy_kib INTEGER NOT NULL, total_kib INTEGER NOT NULL, local_kib INTEGER NOT NULL, inexact INTEGER NOT NULL, PRIMARY KEY (sample, subject, domain)) WITHOUT ROWID;
CREATE TABLE fences (sample INTEGER NOT NULL, resctrl_group TEXT NOT NULL, summary TEXT NOT NULL, cache_bites TEXT NOT NULL, bandwidth_bites TEXT NOT NULL, PRIMARY KEY (sample, resctrl_group)) WITHOUT ROWID;
CREATE TABLE events (time REAL NOT NULL, resctrl_group TEXT, text TEXT NOT NULL);
CREATE INDEX events_by_time ON events (time);
INSERT INTO samples VALUES (1, 100.0, 10.0, '0,4', 1, 'a note');
INSERT INTO subjects VALUES (1, '/caf\351''s-0.service', 'caf\351''s-0.service', 'unit', 0, '/batch', 100.0);
INSERT INTO usage VALUES (1, 1, 4, 1, 1073741824, 2, 4);
INSERT INTO fences VALUES (1, '/batch', 'L3=25%', 'ny', 'n?');
INSERT INTO events VALUES (95.0, '/batch', 'create');
PRAGMA user_version = 1;
