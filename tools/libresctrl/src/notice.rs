// SPDX-License-Identifier: GPL-2.0

//! What a user should hear of while a call is under way.

use std::fmt;

use resctrl_model::allocation::layout::Options;

use crate::allocation::Caveat;
use crate::config::Mistake;
use crate::filesystem::path::{Cgroup, GroupPath};
use crate::filesystem::{option_names, MOUNT_POINT};
use crate::text::names::shell_word;
use crate::Error;

/// Progress or a warning that cannot wait for a call's result, or that holds even if the call fails.
#[derive(Debug)]
pub enum Notice {
    /// A change has a result that the user may not expect.
    Caveat(Caveat),
    /// These processes have held the mount's lock for a second, and the call goes on waiting.
    WaitingForLock(String),
    /// This process is in the named cgroup namespace, and the call concerns cgroups.
    CgroupNamespace(String),
    /// The call has raised `max_threshold_occupancy`, and will put it back.
    EmptyingLimbo,
    /// A change has failed with this message, and a signal is about to end the program.
    Interrupted(String),
    /// Nothing was mounted, so the call has mounted resctrl with these options.
    Mounted(Options),
    /// The call has undone its own mount.
    Unmounted,
    /// The call leaves its own mount in place, because another program has begun to use it.
    StaysMounted,
    /// The configuration file applies, but not as its writer may expect.
    File(Mistake),
    /// A scratch group could not be removed.
    NotRemoved(GroupPath, Error),
    /// The command of a `run` has ended, but some of its children are still in this group.
    FenceStays(GroupPath),
    /// `who` was in the control group `fence`, and is now in `group`, outside it.
    LeavesFence {
        who: String,
        fence: GroupPath,
        group: GroupPath,
    },
    /// A cgroup below one that was just bound has a binding of its own, to this group.
    StaysBound(Cgroup, GroupPath),
    /// A bound cgroup does not exist. `meant` is the service that the user probably had in mind.
    AbsentCgroup {
        cgroup: Cgroup,
        meant: Option<Vec<u8>>,
    },
    /// The first group is new, and its name is close to that of the second.
    SimilarName(GroupPath, GroupPath),
    /// This new group is called `default`.
    NotTheDefault(GroupPath),
    /// The driver cannot have a rate count remote traffic.
    CountsLocalOnly,
    /// A change has been made, but its hold or its timer could not be brought up to date.
    NotRecorded(Error),
    /// This group had a change that was to end by itself.
    NoLongerTimed(GroupPath),
    /// A saved file has a change of this group that is to end by itself.
    SavesTimed(GroupPath),
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Caveat(caveat) => caveat.fmt(f),
            Self::WaitingForLock(holders) => {
                write!(f, "waiting for the lock on the mount, held by {holders}")
            }
            Self::CgroupNamespace(name) => write!(
                f,
                "in the cgroup namespace {name}, paths start at that namespace's root, and cgroups \
                 and bindings outside it are not seen. `nsenter -t 1 -C resctrl ...` sees them all"
            ),
            Self::EmptyingLimbo => write!(
                f,
                "every free RMID is in limbo, so max_threshold_occupancy is raised for a moment. New \
                 groups may start with the occupancy of old ones"
            ),
            Self::Interrupted(message) => f.write_str(message),
            Self::Mounted(options) => match option_names(*options).join(",").as_str() {
                "" => write!(f, "mounted {MOUNT_POINT}"),
                list => write!(f, "mounted {MOUNT_POINT} with {list}"),
            },
            Self::Unmounted => write!(f, "unmounted {MOUNT_POINT} again"),
            Self::StaysMounted => write!(f, "{MOUNT_POINT} stays mounted, since others use it"),
            Self::File(warning) => warning.fmt(f),
            Self::NotRemoved(group, error) => write!(f, "cannot remove {group}: {error}"),
            Self::FenceStays(group) => write!(f, "the fence {group} stays, since processes are still in it"),
            Self::LeavesFence { who, fence, group } => {
                write!(f, "{who} leaves the fence {fence}, for {group}")
            }
            Self::StaysBound(cgroup, group) => {
                write!(f, "{cgroup} stays in {group}, since it has a binding of its own")
            }
            Self::AbsentCgroup { cgroup, meant } => {
                write!(f, "there is no cgroup {cgroup} now; the binding waits for it")?;
                meant.iter().try_for_each(|name| write!(f, ". Did you mean `--service {}`?", shell_word(name)))
            }
            Self::SimilarName(new, old) => write!(f, "{new} is a new group; did you mean {old}?"),
            Self::NotTheDefault(new) => write!(f, "{new} is a new group; the default group is called /"),
            Self::NotRecorded(error) => write!(f, "the change is made, but the daemon may undo it: {error}"),
            Self::NoLongerTimed(group) => write!(f, "the earlier change of {group} will no longer end by itself"),
            Self::SavesTimed(group) => write!(f, "{group} is saved with a change that was to end by itself; applying the file makes it last"),
            Self::CountsLocalOnly => write!(
                f,
                "on this kernel the rate counts only traffic to local memory; Linux 6.14 and later can count all of it"
            ),
        }
    }
}
