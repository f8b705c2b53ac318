# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Debian's Prometheus, which scrapes the daemon, and the questions that the journeys put to it.

rules=/usr/share/resctrl/alerts.yml

# ask PATH [PARAMETER=VALUE]
ask() { curl --silent --fail --max-time 120 --get ${2:+--data-urlencode "$2"} "http://127.0.0.1:9090/api/v1/$1"; }

# finds QUERY
finds() { ask query "query=$1" | jq -e '.data.result | length > 0' >/dev/null; }

start_prometheus() {
	cat >/etc/prometheus/prometheus.yml <<-END
		global: {scrape_interval: 5s, evaluation_interval: 5s}
		rule_files: [$rules]
		scrape_configs: [{job_name: resctrl, static_configs: [{targets: ["127.0.0.1:9820"]}]}]
	END
	echo 'ARGS="--web.listen-address=127.0.0.1:9090"' >/etc/default/prometheus
	systemctl enable --now prometheus
	is_scraped
}

# is_scraped: waits for a scrape that begins after this call.
is_scraped() { within 180 finds "timestamp(resctrl_daemon_sampling) > $((EPOCHSECONDS + 1)) and resctrl_daemon_sampling == 1"; }

# alerts NAME: the alert's condition holds. Waiting until it fires is left to promtool's tests.
alerts() { within 120 finds "ALERTS{alertname=\"$1\"}"; }

# Notes the time at which the daemon that now runs was started.
note_start() { date --date "$(daemon_property ExecMainStartTimestamp)" +%s >>/root/daemon-starts; }

# No counter has fallen, in all that Prometheus has stored, except across a start that was noted. Nor has a
# scrape failed, except in the minute before one. The service's counter has grown in each of those lives.
counters_fell_only_at_starts() {
	is_scraped
	ask query 'query={__name__=~"resctrl_.*_total|up"}[2h]' >/tmp/series
	jq -e --slurpfile starts /root/daemon-starts --arg service "$1" '
		def life($time): [$starts[] | select(. <= $time)] | length;
		def steps: .metric as $metric | [.values[] | {time: .[0], value: (.[1] | tonumber)}]
			| range(1; length) as $at | {$metric, from: .[$at - 1], to: .[$at]}
			| select(life(.from.time) == life(.to.time + 5));
		.data.result | map(select(.metric.__name__ == "up")) as $up | [. - $up | .[] | steps] | {
			steps: length,
			falls: map(select(.to.value < .from.value)),
			lives: map(select(.metric.service == $service and .to.value > .from.value) | life(.to.time)) | unique,
			missed: [$up[].values[] | select(.[1] == "0") | .[0] | select(life(. - 5) == life(. + 60))]
		} | debug | .falls == [] and .missed == [] and .lives == [range($starts | length) + 1]' /tmp/series
}

# Prometheus has evaluated every rule, and has each metric that one names.
rules_work() {
	local metric metrics
	ask rules | jq -e --argjson count "$(grep -c -- '- alert:' $rules)" \
		'[.data.groups[].rules[].health] | length == $count and all(. == "ok")'
	metrics=$(grep -oP '\bresctrl_\w+' $rules | sort -u)
	for metric in $metrics; do finds "$metric"; done
}

# Each query of the dashboard finds something, with the values that Grafana would give its variables.
dashboard_works() {
	local dashboard=/usr/share/resctrl/dashboard.json metric instance queries query
	metric=$(jq -er '.templating.list[].query | capture("label_values\\((?<metric>.*), instance\\)").metric' $dashboard)
	instance=$(ask label/instance/values "match[]=$metric" | jq -er '.data[0]')
	queries=$(jq -er --arg instance "$instance" \
		'.panels[].targets[].expr | gsub("\\$instance"; $instance) | gsub("\\$__rate_interval"; "1m")' $dashboard)
	while read -r query; do finds "$query"; done <<<"$queries"
}
