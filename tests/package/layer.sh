# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# A folder $work for a test in the sysroot, and a way to change other folders for that test alone.

work=$(mktemp -d "${cache:?}/${0##*/}-test.XXXXXX")
trap 'rm -rf --one-file-system "$work"' EXIT

# layer FOLDER...: covers each with a throw-away layer, which only this mount namespace sees.
layer() {
	local folder store
	for folder; do
		store=$(mktemp -d "$work/layer.XXXXXX")
		mkdir "$store/"{upper,work}
		mount -t overlay overlay -o "userxattr,lowerdir=$folder,upperdir=$store/upper,workdir=$store/work" "$folder"
	done
}
