-- SPDX-License-Identifier: GPL-2.0
--
-- Version 1 of the history. Times are seconds since 1970. In a name, a byte that is not UTF-8 is \ooo.

-- One period. The ids rise with every sample, also when the clock is set back.
CREATE TABLE samples (
    id INTEGER PRIMARY KEY,
    time REAL NOT NULL, -- its end
    seconds REAL NOT NULL,
    domains TEXT NOT NULL, -- the L3 domains that were online, such as 0,1
    remote_has_write_backs INTEGER NOT NULL,
    notes TEXT NOT NULL -- one on each line
);
CREATE INDEX samples_by_time ON samples (time);

-- A service in a group. Without a cgroup, it is what no service accounts for in that group.
CREATE TABLE subjects (
    id INTEGER PRIMARY KEY,
    cgroup TEXT NOT NULL,
    name TEXT NOT NULL,
    kind TEXT NOT NULL, -- unit, pod, container or other
    is_parent INTEGER NOT NULL,
    resctrl_group TEXT NOT NULL,
    used REAL NOT NULL, -- no sample that ends over an hour after this refers to it
    UNIQUE (cgroup, name, kind, is_parent, resctrl_group)
);

-- The occupancy at the end of a period, and the traffic during it. A row of exact zeros is left out.
CREATE TABLE usage (
    sample INTEGER NOT NULL,
    subject INTEGER NOT NULL,
    domain INTEGER NOT NULL,
    occupancy_kib INTEGER NOT NULL,
    total_kib INTEGER NOT NULL,
    local_kib INTEGER NOT NULL,
    inexact INTEGER NOT NULL, -- bits 0 to 2 mark those three figures as lower bounds
    PRIMARY KEY (sample, subject, domain)
) WITHOUT ROWID;

-- The fence of a control group during a period.
CREATE TABLE fences (
    sample INTEGER NOT NULL,
    resctrl_group TEXT NOT NULL,
    summary TEXT NOT NULL,
    cache_bites TEXT NOT NULL, -- y, n or ? for each of the sample's domains
    bandwidth_bites TEXT NOT NULL,
    PRIMARY KEY (sample, resctrl_group)
) WITHOUT ROWID;

-- A change of a fence, or a decision of protect.
CREATE TABLE events (
    time REAL NOT NULL,
    resctrl_group TEXT,
    text TEXT NOT NULL
);
CREATE INDEX events_by_time ON events (time);
