// SPDX-License-Identifier: GPL-2.0

//! Cgroup paths, and the table of bindings compared with a simple reference implementation.

use crate::support::assert_refused;
use resctrl_model::membership::bindings::{BindingId, BindingSlot, Bindings};
use resctrl_model::membership::cgroup_path::{names, seen_from, Request};
use resctrl_model::membership::group_id::GroupIndex;
use resctrl_model::membership::tag::Tag;
use resctrl_model::refusal::{Errno::EINVAL, Outcome};
use resctrl_model::text::decode;
use std::collections::BTreeMap;

fn clean(line: &str) -> Outcome<(bool, String)> {
    let request = Request::parse(decode(line.as_bytes())?).expect(line);
    let path = request.names()?.flat_map(|name| [b"/", name].concat());
    Ok((request.starts, String::from_utf8(path.collect()).unwrap()))
}

#[test]
fn typed_paths_mean_their_clean_form() {
    for (line, binds, path) in [
        ("cgroup:/a/b", true, "/a/b"),
        (" CGROUP : a//b/ \r\n", true, "/a/b"),
        ("-cgroup:/sys/fs/cgroup/a", false, "/a"),
        ("cgroup:0::/a", true, "/a"),
        ("cgroup:/", true, ""),
        ("cgroup:/sys/fs/cgroup", true, ""),
        ("cgroup:/sys/fs/cgroups/a", true, "/sys/fs/cgroups/a"),
        ("cgroup:/a b,c\\x2d/.d/... /", true, "/a b,c\\x2d/.d/... "),
        ("cgroup:/voilà\n", true, "/voilà"),
        ("cgroup:/你\u{a0}", true, "/你"),
    ] {
        assert_eq!(clean(line), Ok((binds, path.into())), "{line:?}");
    }
    assert_refused(clean("cgroup: "), EINVAL, "no cgroup path");
    assert_refused(clean("cgroup:/a/../b"), EINVAL, "'/a/../b'");
    assert_refused(clean("cgroup:."), EINVAL, "'.'");
    for ids in ["12", "tgid:1", "-1", "cgroups:/a", "1,cgroup:/a"] {
        assert_eq!(Request::parse(ids.as_bytes()), None);
    }
}

#[test]
fn a_namespace_sees_only_what_is_below_its_root() {
    assert_eq!(seen_from(b"", b""), Some(&b"/"[..]));
    assert_eq!(seen_from(b"/a", b"/a/b"), Some(&b"/b"[..]));
    assert_eq!(seen_from(b"/a", b"/ab"), None);
    assert_eq!(seen_from(b"/a", b""), None);
}

/// A thread as the manual describes it.
#[derive(Clone, Debug)]
struct Thread {
    cgroup: String,
    group: u16,
    placed_by_binding: bool,
}

/// A reference implementation of the manual's rules, written for clarity and not speed.
#[derive(Default)]
struct Plain {
    bindings: BTreeMap<String, u16>,
    threads: Vec<Thread>,
}

impl Plain {
    fn above(&self, cgroup: &str) -> Option<(String, u16)> {
        let covers = |path: &str| format!("{cgroup}/").starts_with(&format!("{path}/"));
        let found = self.bindings.iter().filter(|(path, _)| covers(path));
        let (path, &group) = found.max_by_key(|(path, _)| path.len())?;
        Some((path.clone(), group))
    }

    fn follow(&mut self, index: usize, otherwise: u16) {
        let above = self.above(&self.threads[index].cgroup);
        let thread = &mut self.threads[index];
        thread.placed_by_binding = above.is_some();
        thread.group = above.map_or(otherwise, |(_, group)| group);
    }

    fn migrate(&mut self, index: usize, cgroup: &str) {
        let old = std::mem::replace(&mut self.threads[index].cgroup, cgroup.into());
        let (old, new) = (self.above(&old), self.above(cgroup));
        if self.threads[index].placed_by_binding || (new.is_some() && new != old) {
            self.follow(index, 0);
        }
    }

    fn follow_if(&mut self, otherwise: u16, chosen: impl Fn(&Self, &Thread) -> bool) {
        for index in 0..self.threads.len() {
            if chosen(self, &self.threads[index]) {
                self.follow(index, otherwise);
            }
        }
    }
}

type BindingTable = Bindings<Vec<BindingSlot<String>>>;

fn above(table: &mut BindingTable, cgroup: &str) -> Option<BindingId> {
    let id = cgroup
        .bytes()
        .fold(0, |id, byte| id * 67 + u64::from(byte - b'.'));
    table.above_cgroup(id, || names(cgroup.as_bytes()))
}

fn ids(table: &BindingTable) -> Vec<BindingId> {
    std::iter::successors(table.next(None), |&id| table.next(Some(id))).collect()
}

/// Does what the caller of [`Bindings::end`] must do: updates every tag, and frees the slots.
fn settle(table: &mut BindingTable, tags: &mut [Tag]) {
    tags.iter_mut()
        .for_each(|tag| *tag = table.without_ended_bindings(*tag));
    ids(table).into_iter().for_each(|id| drop(table.forget(id)));
}

fn random_path(random: &mut fastrand::Rng) -> String {
    let depth = random.usize(..4);
    (0..depth)
        .map(|_| ["/a", "/b", "/ab"][random.usize(..3)])
        .collect()
}

#[test]
fn the_table_and_the_tags_follow_the_rules() {
    // The table is this small so that hash buckets collide and the table fills up.
    const SLOTS: usize = 7;
    let (mut refused, mut kept_by_hand) = (0, 0);
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut table = BindingTable::new((0..SLOTS).map(|_| BindingSlot::default()).collect());
        let (mut plain, mut tags) = (Plain::default(), vec![Tag::default()]);
        plain.threads.push(Thread {
            cgroup: String::new(),
            group: 0,
            placed_by_binding: false,
        });
        for step in 0..300 {
            let path = random_path(&mut random);
            let mut batch = vec![path.clone()];
            batch.extend((0..random.u8(..3)).map(|_| random_path(&mut random)));
            let (group, index) = (random.u16(..6), random.usize(..tags.len()));
            match random.u8(..12) {
                // The table takes a batch at once, and the reference takes its paths one by one.
                0..=1 => {
                    for path in batch {
                        let room =
                            plain.bindings.len() < SLOTS || plain.bindings.contains_key(&path);
                        let id = table.bind(&mut Some(path.clone()), GroupIndex(group));
                        assert_eq!(id.is_some(), room);
                        if !room {
                            refused += 1;
                            continue;
                        }
                        plain.bindings.insert(path.clone(), group);
                        plain.follow_if(0, |plain, it| {
                            plain.above(&it.cgroup).is_some_and(|it| it.0 == path)
                        });
                    }
                    for (tag, thread) in tags.iter_mut().zip(&plain.threads) {
                        let deepest = above(&mut table, &thread.cgroup);
                        *tag = table.tag_after_batch(*tag, deepest);
                    }
                    table.end_batch();
                }
                2..=3 => {
                    for path in batch {
                        let id = table.find(path.as_bytes());
                        assert_eq!(id.is_some(), plain.bindings.remove(&path).is_some());
                        id.and_then(|id| table.end(id, GroupIndex::DEFAULT));
                        plain.follow_if(0, |_, it| it.placed_by_binding);
                    }
                    settle(&mut table, &mut tags);
                }
                4 if group != 0 => {
                    // Removes a group. Its threads fall back to a group with a lower number.
                    let fallback = group / 2;
                    for id in ids(&table) {
                        if table.get(id).unwrap().1 == GroupIndex(group) {
                            table.end(id, GroupIndex(fallback));
                        }
                    }
                    settle(&mut table, &mut tags);
                    for tag in tags
                        .iter_mut()
                        .filter(|tag| tag.group_index == GroupIndex(group))
                    {
                        *tag = table.tag_for_binding(tag.binding, GroupIndex(fallback));
                    }
                    plain.bindings.retain(|_, bound| *bound != group);
                    plain.follow_if(fallback, |_, it| it.group == group);
                }
                5..=6 => {
                    let thread = &mut plain.threads[index];
                    tags[index] =
                        Tag::explicit(GroupIndex(group), above(&mut table, &thread.cgroup));
                    (thread.group, thread.placed_by_binding) = (group, false);
                }
                7 if tags.len() < 12 => {
                    let parent = plain.threads[index].clone();
                    let cgroup = if random.bool() { &path } else { &parent.cgroup };
                    let binding = above(&mut table, cgroup);
                    tags.push(table.tag_on_arrival(tags[index], binding));
                    plain.threads.push(parent.clone());
                    plain.migrate(tags.len() - 1, cgroup);
                }
                _ => {
                    let binding = above(&mut table, &path);
                    tags[index] = table.tag_on_arrival(tags[index], binding);
                    plain.migrate(index, &path);
                    kept_by_hand += usize::from(
                        tags[index].binding.is_some() && !tags[index].placed_by_binding,
                    );
                }
            }
            assert_eq!(table.count(), plain.bindings.len());
            for (tag, thread) in tags.iter().zip(&plain.threads) {
                assert_eq!(
                    tag.group_index.0, thread.group,
                    "seed {seed}, step {step}: {thread:?}"
                );
                assert_eq!(Tag::from_word(tag.to_word()), *tag);
            }
        }
    }
    assert!(
        refused > 100 && kept_by_hand > 100,
        "{refused} {kept_by_hand}"
    );
}

#[test]
fn a_child_born_while_a_binding_ends_goes_where_its_parent_will() {
    let mut table = BindingTable::new((0..4).map(|_| BindingSlot::default()).collect());
    let outer = table.bind(&mut Some("/a".into()), GroupIndex(1));
    let inner = table.bind(&mut Some("/a/b".into()), GroupIndex(2));
    let parents = [
        table.tag_for_binding(inner, GroupIndex(0)),
        Tag::explicit(GroupIndex(3), inner),
    ];
    for (ending, indices) in [(inner, [1, 3]), (outer, [4, 3])] {
        table.end(ending.unwrap(), GroupIndex(4));
        let binding = above(&mut table, "/a/b");
        let children = parents.map(|tag| table.tag_on_arrival(tag, binding));
        assert_eq!(
            children,
            parents.map(|tag| table.without_ended_bindings(tag))
        );
        assert_eq!(children.map(|tag| tag.group_index.0), indices);
    }
}
