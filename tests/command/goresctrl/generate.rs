// SPDX-License-Identifier: GPL-2.0

//! Random files in goresctrl's format, many of them at an edge or just past it.

use fastrand::Rng;

/// What the files keep away from, because `resctrl` means to differ there.
#[derive(Clone, Copy)]
pub struct Limits {
    /// Masks with gaps, which only `resctrl` takes where the machine does.
    pub no_gaps: bool,
    /// Rates that limit, which only `resctrl` sets on AMD.
    pub no_rates: bool,
}

pub struct Generator {
    pub random: Rng,
    pub limits: Limits,
}

/// How the partitions of a file ask for one cache.
#[derive(Clone, Copy)]
struct Plan {
    masks: bool,
    per_domain: bool,
    split: bool,
}

fn map(entries: &[String]) -> String {
    format!("{{{}}}", entries.join(", "))
}

impl Generator {
    fn one_in(&mut self, times: u32) -> bool {
        self.random.u32(..times) == 0
    }

    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.random.usize(..choices.len())]
    }

    /// Scalars are quoted, since goresctrl takes an unquoted mask for a number and refuses it.
    fn bits(&mut self, first: u32, count: u32) -> String {
        let mask = ((1u32 << count) - 1) << first;
        match self.random.u32(..3) {
            _ if !self.limits.no_gaps && self.one_in(60) => {
                format!("'{:#x}'", mask | (mask << (count + 1)))
            }
            0 if count > 1 => format!("'{first}-{}'", first + count - 1),
            1 => format!(
                "'{}'",
                Vec::from_iter((first..first + count).map(|it| it.to_string())).join(",")
            ),
            _ => format!("'{mask:#x}'"),
        }
    }

    fn class_share(&mut self) -> String {
        let (low, high) = (self.random.u32(..=100), self.random.u32(..=100));
        match self.random.u32(..40) {
            0 => self
                .pick(&["0%", "101%", "60-50%", "'3-3'", "''", "half", "0-0%"])
                .to_owned(),
            1..=3 => self
                .pick(&["1%", "100%", "0-1%", "100-100%", "99%"])
                .to_owned(),
            4..=8 => self.bits(low % 2, high % 3 + 1),
            9..=20 => format!("{}-{}%", low.min(high), low.max(high)),
            _ => format!("{high}%"),
        }
    }

    fn partition_share(&mut self, plan: Plan, index: u32, count: u32) -> String {
        let width = 15 / count;
        match plan.masks != self.one_in(150) {
            true => {
                let ways = self.random.u32(2..=width) + u32::from(self.one_in(20));
                self.bits(index * width, ways)
            }
            false if self.one_in(25) => self.pick(&["0%", "1%", "5%", "70%", "10-20%"]).to_owned(),
            false if self.one_in(3) => format!("{}%", 100 / count),
            false => format!("{}%", self.random.u32(8..=100 / count)),
        }
    }

    fn cache(&mut self, plan: Plan, share: &dyn Fn(&mut Self) -> String) -> String {
        let value = |this: &mut Self| {
            let parts = match plan.split {
                _ if this.one_in(100) => {
                    [&["code", "data"][..], &["unified", "code"]][this.random.usize(..2)]
                }
                true => &["unified", "code", "data"],
                false if this.one_in(6) => &["unified"],
                false => return share(this),
            };
            map(&Vec::from_iter(
                parts.iter().map(|part| format!("{part}: {}", share(this))),
            ))
        };
        if !plan.per_domain && !plan.split && !self.one_in(4) {
            return share(self);
        }
        self.domains(plan.per_domain, &value)
    }

    fn domains(&mut self, listed: bool, value: &dyn Fn(&mut Self) -> String) -> String {
        let mut keys = Vec::from_iter((!self.one_in(12)).then_some("all"));
        keys.extend(listed.then(|| self.pick(&["0", "'1'", "0-1", "'1,3'", "'0,2,8-11'", "77"])));
        map(&Vec::from_iter(
            keys.iter().map(|key| format!("{key}: {}", value(self))),
        ))
    }

    fn bandwidth(&mut self) -> String {
        let list = |this: &mut Self| {
            let percent = format!("{}%", this.random.u32(..=102));
            let rate = match this.limits.no_rates {
                true => "1000000MBps".to_owned(),
                false => format!("{}MBps", this.random.u32(..9000)),
            };
            match this.random.u32(..60) {
                _ if this.limits.no_rates && this.random.bool() => format!("[{percent}]"),
                // Under mba_MBps only `resctrl` takes `[100%]`.
                0 if percent != "100%" => format!("[{percent}]"),
                1 => format!("[{rate}]"),
                2 => format!("[2GBps, {rate}, {percent}, 5%]"),
                3 => "[100%, 4294967295MBps]".to_owned(),
                _ => format!("[{percent}, {rate}]"),
            }
        };
        match self.one_in(3) {
            true => self.domains(true, &list),
            false => list(self),
        }
    }

    fn plan(&mut self) -> Plan {
        Plan {
            masks: self.one_in(4),
            per_domain: self.one_in(4),
            split: self.one_in(4),
        }
    }

    /// Returns the keys of a class. It mostly sets only what is in `set`.
    fn class(&mut self, set: &[(&str, Option<Plan>)], bandwidth: bool) -> String {
        let mut keys = Vec::new();
        for (key, plan) in set {
            if (plan.is_some() && !self.one_in(3)) || self.one_in(100) {
                let plan = self.plan();
                let value = if self.one_in(30) {
                    "null".to_owned()
                } else {
                    self.cache(plan, &Self::class_share)
                };
                keys.push(format!("{key}: {value}"));
            }
        }
        if bandwidth && self.random.bool() {
            keys.push(format!("mbAllocation: {}", self.bandwidth()));
        }
        if self.one_in(10) {
            let flag = self.pick(&[
                "denyPodAnnotation: true",
                "denycontainerannotation: no",
                "deny: true",
            ]);
            keys.push(format!("kubernetes: {{{flag}}}"));
        }
        if keys.is_empty() {
            String::new()
        } else {
            map(&keys)
        }
    }

    pub fn file(&mut self) -> String {
        let optional =
            ["l2", "l3", "mb"].map(|it| format!("{it}: {{optional: {}}}", !self.one_in(8)));
        let mut file = format!("options: {}\npartitions:\n", map(&optional));
        let caches = [
            ("l3Allocation", !self.one_in(8)),
            ("l2Allocation", self.one_in(4)),
        ];
        let caches = caches.map(|(key, set)| (key, set.then(|| self.plan())));
        let mut partitions = ["a", "B", "p10", "p9", "z"];
        let mut classes = vec!["db", "web", "batch", "system/default", "x y", "c1", "c2"];
        classes.extend(
            self.one_in(10)
                .then(|| self.pick(&["db", "''", "a/b", "'..'"])),
        );
        self.random.shuffle(&mut partitions);
        self.random.shuffle(&mut classes);
        // With code and data masks there are only seven classes.
        classes.truncate(5);

        let count = self.random.u32(1..=4);
        for (index, name) in (0..count).zip(partitions) {
            file += &format!("  {name}:\n");
            for (key, plan) in caches {
                if let Some(plan) = plan.filter(|_| !self.one_in(80)) {
                    let value = self.cache(plan, &|this| this.partition_share(plan, index, count));
                    file += &format!("    {key}: {value}\n");
                }
            }
            let bandwidth = self.random.bool();
            if bandwidth {
                file += &format!("    mbAllocation: {}\n", self.bandwidth());
            }
            file += "    classes:\n";
            for class in classes.split_off(classes.len().saturating_sub(self.random.usize(1..=2))) {
                file += &format!("      {class}: {}\n", self.class(&caches, bandwidth));
            }
        }
        file
    }
}
