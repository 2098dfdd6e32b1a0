//! Reads settings from the command line.

use clap::{Arg, ArgMatches, Command};

use crate::overrides::{Key, Overrides, STREAM_KEYS};
use crate::stream::Settings;

impl<const STREAM: bool> clap::Args for Overrides<STREAM> {
    fn augment_args(command: Command) -> Command {
        command.args(Self::keys().map(|key| {
            let check =
                |text: &str| (key.set)(&mut Settings::default(), text).map(|()| text.to_owned());
            let heading = if STREAM_KEYS.iter().any(|other| other.flag == key.flag) {
                "Stream"
            } else {
                "Diagram"
            };
            let arg = Arg::new(key.flag)
                .long(key.flag)
                .value_name(key.value)
                .help(key.help);
            let arg = if key.value == "yes|no" {
                arg.num_args(0..=1)
                    .require_equals(true)
                    .default_missing_value("yes")
            } else {
                arg
            };
            arg.help_heading(heading)
                .allow_negative_numbers(true)
                .allow_hyphen_values(key.flag == "missing")
                .value_parser(check)
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<const STREAM: bool> clap::FromArgMatches for Overrides<STREAM> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = |key: &'static Key| Some((key, matches.get_one::<String>(key.flag)?.clone()));
        Ok(Self {
            values: Self::keys().filter_map(given).collect(),
            pattern: None,
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|given| self.values.extend(given.values))
    }
}
