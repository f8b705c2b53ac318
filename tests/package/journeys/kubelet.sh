# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# A kubelet runs a static pod on containerd, with each cgroup driver. The pod is named and fenced, and a
# new pod of the same name is fenced again. There is no API server.
# shellcheck source=tests/package/journeys/node.sh
. /run/vm/src/tests/package/journeys/node.sh

# start_kubelet systemd|cgroupfs
start_kubelet() {
	cat >/etc/containerd/config.toml <<-END
		version = 2
		[plugins."io.containerd.grpc.v1.cri"]
		sandbox_image = "$image"
		[plugins."io.containerd.grpc.v1.cri".containerd.runtimes.runc]
		runtime_type = "io.containerd.runc.v2"
		options = {SystemdCgroup = $([ "$1" = systemd ] && echo true || echo false)}
	END
	cat >/etc/kubernetes/kubelet.yaml <<-END
		apiVersion: kubelet.config.k8s.io/v1beta1
		kind: KubeletConfiguration
		cgroupDriver: $1
		staticPodPath: /etc/kubernetes/manifests
		containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
		enableServer: false
		healthzPort: 0
		makeIPTablesUtilChains: false
		resolvConf: ""
		authentication: {webhook: {enabled: false}}
		authorization: {mode: AlwaysAllow}
	END
	systemctl restart containerd
	ctr --namespace k8s.io images import /tmp/workload.tar
	systemd-run --unit kubelet /usr/local/bin/kubelet --config /etc/kubernetes/kubelet.yaml --hostname-override node
}

is_running() { [ -e /run/work/hog.ids ] && [ -e /run/work/proxy.ids ]; }

# start_pod LABEL: a static pod's UID, and so its cgroup, depends on its manifest.
start_pod() {
	rm -f /run/work/{hog,proxy}.ids
	jq -n --arg image $image --arg run "$1" '{
		apiVersion: "v1", kind: "Pod", metadata: {namespace: "shop", name: "index", labels: {$run}},
		spec: {
			hostNetwork: true, terminationGracePeriodSeconds: 2,
			volumes: [{name: "work", hostPath: {path: "/run/work"}}],
			containers: [("hog", "proxy") | {
				name: ., $image, imagePullPolicy: "Never", command: ["/bin/workload", .],
				volumeMounts: [{name: "work", mountPath: "/run/work"}]
			}]
		}
	}' >/tmp/pod.json
	mv /tmp/pod.json /etc/kubernetes/manifests/
	within 300 is_running || { journalctl --no-pager --lines 40 --unit kubelet && false; }
}

pod_cgroups() { find /sys/fs/cgroup -type d -regex '.*/kubepods.*pod[0-9a-f]+\(\.slice\)?'; }

stop_pod() {
	rm /etc/kubernetes/manifests/pod.json
	within 300 has_no_pod
}

has_no_pod() { [ -z "$(pod_cgroups)" ]; }

# with_cgroup_driver NAME PATTERN: the pattern matches the start of the pod's cgroup.
with_cgroup_driver() {
	local first
	start_kubelet "$1"
	start_pod "$1-1"
	first=$(pod_cgroups)
	moves hog 500
	moves proxy 50
	within 60 heaviest_is shop/index-node/hog --interval 3
	exports "resctrl_cgroup_memory_bytes_total\{cgroup=\"$2[^\"]*\",service=\"shop/index-node/hog\",namespace=\"shop\",pod=\"index-node\",container=\"hog\",domain=\"0\"\} [1-9][0-9]*"
	has_ways hog fff

	resctrl set batch --l3 25% --service shop/index-node
	within 10 has_ways hog 7
	within 10 has_ways proxy 7
	has_true_row hog shop/index-node/hog /batch
	resctrl remove batch

	echo 'partitions: {all: {l3Allocation: 100%, classes: {pods: {l3Allocation: 50%, services: [shop/index-*]}}}}' \
		>/etc/resctrl/config.yaml
	systemctl reload resctrl-daemon
	within 10 has_ways hog 3f
	stop_pod
	start_pod "$1-2"
	[ "$(pod_cgroups)" != "$first" ]
	within 10 has_ways hog 3f
	within 10 has_ways proxy 3f

	stop_pod
	systemctl stop kubelet
	echo 'partitions: {}' >/etc/resctrl/config.yaml
	systemctl reload resctrl-daemon
}

install_packages
install /run/vm/out/kubelet /usr/local/bin
mkdir -p /etc/kubernetes/manifests
make_image
podman save --quiet --output /tmp/workload.tar $image
start_daemon
mounted_driver_is "$WANTED"
with_cgroup_driver systemd /kubepods.slice/
with_cgroup_driver cgroupfs /kubepods/
[ "$(daemon_property NRestarts)" = 0 ]
journalctl --boot --no-pager --unit resctrl-daemon
