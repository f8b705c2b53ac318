// SPDX-License-Identifier: GPL-2.0

//! The names that the kubelet, Docker and Podman have given to pods and containers.
//!
//! They are read from those programs' files, so no socket is needed and no daemon has to answer.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::Value;

use crate::system::Kernel;

/// Holds a directory `NAMESPACE_POD_UID` for each pod.
const POD_LOGS: &str = "/var/log/pods";
/// Holds a link `POD_NAMESPACE_CONTAINER-ID.log` for each container of a pod.
const CONTAINER_LOGS: &str = "/var/log/containers";
const DOCKER: &str = "/var/lib/docker/containers";
const PODMAN: &str = "/var/lib/containers/storage/overlay-containers";

/// The names of pods by their UID, and of containers by their id. A file that cannot be read names
/// nothing.
pub struct Runtimes<'a> {
    kernel: &'a dyn Kernel,
    pods: BTreeMap<String, String>,
    containers: BTreeMap<String, String>,
}

/// No name in Kubernetes has an underscore.
fn three_fields(name: &str) -> Option<[&str; 3]> {
    name.split('_').collect::<Vec<_>>().try_into().ok()
}

fn pod(directory: &str) -> Option<(String, String)> {
    let [namespace, pod, uid] = three_fields(directory)?;
    Some((uid.into(), format!("{namespace}/{pod}")))
}

fn container_of_pod(link: &str) -> Option<(String, String)> {
    let (names, id) = link.strip_suffix(".log")?.rsplit_once('-')?;
    let [pod, namespace, container] = three_fields(names)?;
    Some((id.into(), format!("{namespace}/{pod}/{container}")))
}

fn container_of_podman(entry: &Value) -> Option<(String, String)> {
    Some((
        entry["id"].as_str()?.into(),
        entry["names"][0].as_str()?.into(),
    ))
}

fn json(kernel: &dyn Kernel, path: &Path) -> Option<Value> {
    serde_json::from_slice(&kernel.read(path).ok()?).ok()
}

impl<'a> Runtimes<'a> {
    pub fn read(kernel: &'a dyn Kernel) -> Self {
        let names = |directory| {
            let names = kernel.list(Path::new(directory)).into_iter().flatten();
            names.filter_map(|name| String::from_utf8(name).ok())
        };
        let links = names(CONTAINER_LOGS);
        let mut containers = BTreeMap::from_iter(links.filter_map(|it| container_of_pod(&it)));
        for file in ["containers.json", "volatile-containers.json"] {
            if let Some(Value::Array(entries)) = json(kernel, &Path::new(PODMAN).join(file)) {
                containers.extend(entries.iter().filter_map(container_of_podman));
            }
        }
        Self {
            kernel,
            pods: names(POD_LOGS).filter_map(|it| pod(&it)).collect(),
            containers,
        }
    }

    /// Returns `NAMESPACE/POD`.
    pub fn pod(&self, uid: &str) -> Option<String> {
        self.pods.get(uid).cloned()
    }

    /// Returns `NAMESPACE/POD/CONTAINER`, or the name that Docker or Podman shows.
    pub fn container(&self, id: &str) -> Option<String> {
        self.containers.get(id).cloned().or_else(|| {
            let config = json(
                self.kernel,
                &Path::new(DOCKER).join(id).join("config.v2.json"),
            )?;
            Some(config["Name"].as_str()?.trim_start_matches('/').into())
        })
    }
}
