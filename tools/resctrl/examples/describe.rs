// SPDX-License-Identifier: GPL-2.0

//! Usage: describe manual | bash | zsh | fish
//!
//! Prints the manual page or a shell's completions, for the package.

use std::io::{self, Write};

use anyhow::{anyhow, Result};
use clap::{Arg, ArgAction, Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;
use resctrl::cli::Cli;

const CLOSING: &str = r#".SH EXAMPLES
Find the noisy service, fence it in, and keep that across reboots:
.PP
.EX
resctrl top \-\-cgroups
resctrl set batch \-\-l3 25% \-\-cgroup /system.slice/backup.service
resctrl save /etc/resctrl/config.yaml
.EE
.SH "EXIT STATUS"
0 on success, 1 on failure or when \fBdoctor\fR finds a problem, and 2 for a wrong command line.
\fBrun\fR returns its command's status, or 128 plus the signal that ended it;
125 if it could not make the group, 126 if the command could not be run, and 127 if there is none.
.SH ENVIRONMENT
.TP
.B NO_COLOR
Switches colour off.
.SH FILES
.TP
.I /etc/resctrl/config.yaml
Applied at boot by resctrl\-apply.service, if it exists. The daemon keeps it in force.
.TP
.I /etc/default/resctrl\-daemon
Flags for resctrl\-daemon.service, as in \fBOPTIONS="\-\-listen 9820"\fR.
.TP
.I /run/resctrl/daemon.sock
The daemon's socket. Every user can ask for samples, and only root for changes.
.TP
.I /var/lib/resctrl
The daemon's history, and its copy of the last good file.
.TP
.I /usr/share/resctrl
Alert rules for Prometheus, and a dashboard for Grafana.
.SH "SEE ALSO"
.I command.md
and
.I configuration.md
in /usr/share/doc/resctrl.
"#;

/// Returns one argument of a synopsis, in roff. It stays on one line.
fn usage(argument: &Arg) -> String {
    let flag = argument
        .get_long()
        .map(|it| format!("--{it}").replace('-', r"\-"));
    let name = argument.get_value_names().and_then(|it| it.first());
    let name = name.filter(|_| argument.get_action().takes_values());
    let words = [
        flag.map(|it| format!(r"\fB{it}\fR")),
        name.map(|it| format!(r"\fI{it}\fR")),
    ];
    let words = Vec::from_iter(words.into_iter().flatten()).join(r"\ ");
    let more = match argument.get_action() {
        ArgAction::Append => "...",
        _ => "",
    };
    match argument.is_required_set() {
        true => format!("{words}{more}"),
        false => format!("[{words}]{more}"),
    }
}

/// Returns the synopsis of a command. That of clap_mangen leaves out the values of the flags.
fn synopsis(command: &Command) -> String {
    let shown = |it: &&Arg| !it.is_hide_set() && it.get_id() != "help";
    let flags = command.get_arguments().filter(|it| !it.is_positional());
    let arguments = flags.chain(command.get_positionals()).filter(shown);
    let name = format!(r"\fBresctrl {}\fR", command.get_name());
    Vec::from_iter([name].into_iter().chain(arguments.map(usage))).join(" ")
}

/// Writes one page, with a section for each command.
fn manual(out: &mut dyn Write) -> Result<()> {
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    let page = Man::new(command.clone());
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    for subcommand in command.get_subcommands() {
        let (part, mut text) = (Man::new(subcommand.clone()), Vec::new());
        writeln!(text, "{}", synopsis(subcommand))?;
        part.render_description_section(&mut text)?;
        part.render_options_section(&mut text)?;
        if subcommand.get_after_help().is_some() {
            part.render_extra_section(&mut text)?;
        }
        writeln!(out, ".SH {}", subcommand.get_name().to_uppercase())?;
        for line in String::from_utf8(text)?.lines() {
            writeln!(
                out,
                "{}",
                if line.starts_with(".SH") { ".PP" } else { line }
            )?;
        }
    }
    Ok(out.write_all(CLOSING.as_bytes())?)
}

fn main() -> Result<()> {
    let what = std::env::args().nth(1).unwrap_or_default();
    if what == "manual" {
        return manual(&mut io::stdout());
    }
    let shell: Shell = what.parse().map_err(|why| anyhow!("{why}"))?;
    clap_complete::generate(shell, &mut Cli::command(), "resctrl", &mut io::stdout());
    Ok(())
}

#[test]
fn a_synopsis_has_the_values_of_its_flags() {
    let mut page = Vec::new();
    manual(&mut page).unwrap();
    let mut page = String::from_utf8(page).unwrap();
    for markup in [r"\fB", r"\fI", r"\fR", r"\"] {
        page = page.replace(markup, "");
    }
    let set = page.lines().find(|it| it.starts_with("resctrl set ["));
    let set = set.expect(&page);
    for part in ["[--l3 SHARE]", "[--cgroup PATH]...", "[--take]", " GROUP"] {
        assert!(set.contains(part), "{set}");
    }
}
