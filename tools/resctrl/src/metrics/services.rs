// SPDX-License-Identifier: GPL-2.0

//! The metrics of each service.

use std::cmp::Reverse;

use libresctrl::filesystem::counters::Missing;
use libresctrl::sampling::{Count, Counts, ServiceTotal};
use libresctrl::services::Service;

use super::{label, Exposition, Family};

/// The most services that have series. Any user can make cgroups.
const MOST: usize = 1000;

const OCCUPANCY: Family = (
    "resctrl_cgroup_llc_occupancy_bytes",
    "L3 cache filled by a service.",
);
const TOTAL: Family = (
    "resctrl_cgroup_memory_bytes_total",
    "A service's traffic to any memory.",
);
const LOCAL: Family = (
    "resctrl_cgroup_local_memory_bytes_total",
    "A service's traffic to local memory.",
);
const SHARED: Family = (
    "resctrl_cgroup_shared_memory_bytes_total",
    "Traffic on a counter that a service shared with others. Any part of it may be that service's.",
);
const OMITTED: Family = (
    "resctrl_cgroups_omitted",
    "Services that have no series, because there are too many.",
);

fn labels(service: &Service) -> String {
    let mut labels = format!(
        "cgroup=\"{}\",service=\"{}\"",
        label(&service.cgroup.0),
        label(&service.name)
    );
    if let Some([namespace, pod, container]) = service.in_kubernetes().map(|it| it.map(label)) {
        labels += &format!(",namespace=\"{namespace}\",pod=\"{pod}\",container=\"{container}\"");
    }
    labels
}

fn traffic(count: Count) -> Option<u64> {
    (count.missing != Some(Missing::Unsupported)).then_some(count.bytes)
}

impl Exposition {
    /// Adds the metrics of services. If there are too many, those that have moved the most stay.
    pub fn services(&mut self, mut services: Vec<ServiceTotal>) {
        let bytes = |it: &ServiceTotal| {
            it.domains
                .values()
                .flatten()
                .fold(0u64, |sum, it| sum.saturating_add(it.bytes))
        };
        services.retain(|it| it.is_notable || bytes(it) > 0);
        self.number(OMITTED, services.len().saturating_sub(MOST));
        if services.len() > MOST {
            services.sort_by_cached_key(|it| Reverse(bytes(it)));
            services.truncate(MOST);
        }
        let labels = Vec::from_iter(services.iter().map(|it| labels(it.service)));
        let mut add = |family, value: fn(&Counts) -> Option<u64>| {
            let [mut digits, mut id_digits] = [itoa::Buffer::new(); 2];
            for (service, labels) in services.iter().zip(&labels) {
                for (id, value) in service
                    .domains
                    .iter()
                    .filter_map(|(id, counts)| Some((*id, value(counts)?)))
                {
                    self.add(
                        family,
                        &[labels, ",domain=\"", id_digits.format(id), "\""],
                        digits.format(value),
                    );
                }
            }
        };
        add(OCCUPANCY, |[occupancy, ..]| {
            occupancy.is_exact().then_some(occupancy.bytes)
        });
        add(TOTAL, |[_, total, _]| traffic(*total));
        add(LOCAL, |[.., local]| traffic(*local));
        add(SHARED, |[_, total, _]| {
            Some(total.shared).filter(|&it| it > 0)
        });
    }
}

#[cfg(test)]
mod tests {
    use libresctrl::filesystem::path::Cgroup;
    use libresctrl::services::Kind;

    use super::*;

    fn scrape(names: &[String]) -> String {
        let service = |name: &String| Service {
            name: name.clone().into(),
            cgroup: Cgroup(b"/c".into()),
            kind: Kind::Container,
            is_parent: false,
        };
        let services = Vec::from_iter(names.iter().map(service));
        let total = |(bytes, service)| ServiceTotal {
            service,
            is_notable: true,
            domains: [(1, [Count::exact(bytes); 3])].into(),
        };
        let mut out = Exposition::default();
        out.services((0..).zip(&services).map(total).collect());
        out.text
    }

    #[test]
    fn a_pod_has_the_labels_of_cadvisor_and_a_name_stays_text() {
        let text = scrape(&["shop/web/app".into(), "a\"\x1b".into()]);
        for line in [
            r#"resctrl_cgroup_memory_bytes_total{cgroup="/c",service="shop/web/app",namespace="shop",pod="web",container="app",domain="1"} 0"#,
            r#"resctrl_cgroup_llc_occupancy_bytes{cgroup="/c",service="a\"\\033",domain="1"} 1"#,
        ] {
            assert!(text.lines().any(|it| it == line), "{text}");
        }
    }

    #[test]
    fn the_number_of_series_is_bounded_and_the_heaviest_services_stay() {
        let text = scrape(&Vec::from_iter((0..MOST + 5).map(|it| it.to_string())));
        assert_eq!(
            text.lines().filter(|it| it.starts_with(TOTAL.0)).count(),
            MOST
        );
        assert!(
            text.contains("resctrl_cgroups_omitted 5\n")
                && text.contains("service=\"5\"")
                && !text.contains("service=\"4\"")
        );
    }
}
