//! The settings of a stream by name. One table serves both flags and config keys.

use std::{fmt, str::FromStr, time::Duration};

use clap::{Arg, ArgMatches, Command};
use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, MapAccess, Visitor};

use crate::stream::Settings;

struct Key {
    /// The flag without its dashes. The config key has underscores in place of hyphens.
    flag: &'static str,
    value: &'static str,
    help: &'static str,
    set: fn(&mut Settings, &str) -> Result<(), String>,
}

fn parse<T: FromStr<Err: fmt::Display>>(text: &str) -> Result<T, String> {
    text.parse().map_err(|error: T::Err| error.to_string())
}

fn whole<T: FromStr>(text: &str) -> Result<T, String> {
    text.parse()
        .map_err(|_| format!("{text:?} is not a whole number from 0 up"))
}

/// A number, or a percentage.
fn number(text: &str) -> Result<f64, String> {
    let (digits, unit) = text
        .strip_suffix('%')
        .map_or((text, 1.0), |digits| (digits, 100.0));
    digits
        .parse()
        .map(|value: f64| value / unit)
        .map_err(|_| format!("{text:?} is not a number"))
}

/// Seconds, or a number with a unit.
pub(super) fn duration(text: &str) -> Result<Duration, String> {
    let units = [
        ("ms", 0.001),
        ("s", 1.0),
        ("m", 60.0),
        ("h", 3600.0),
        ("d", 86_400.0),
        ("", 1.0),
    ];
    let seconds = units
        .iter()
        .find_map(|(unit, size)| Some(text.strip_suffix(unit)?.parse::<f64>().ok()? * size));
    let seconds = seconds.filter(|seconds| (0.001..1e9).contains(seconds));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or_else(|| format!("{text:?} is not a time such as 500ms, 90s, 5m or 2h"))
}

fn yes_or_no(text: &str) -> Result<bool, String> {
    match text {
        "yes" | "true" => Ok(true),
        "no" | "false" => Ok(false),
        _ => Err(format!("{text:?} is neither yes nor no")),
    }
}

fn names(text: &str) -> Result<Vec<String>, String> {
    Ok(text.split(',').map(|name| name.trim().to_owned()).collect())
}

/// Nothing if `text` is `word`.
fn unless<T>(
    word: &str,
    text: &str,
    read: fn(&str) -> Result<T, String>,
) -> Result<Option<T>, String> {
    if text == word {
        Ok(None)
    } else {
        read(text).map(Some)
    }
}

macro_rules! keys {
    ($($flag:literal $value:literal $help:literal, $($field:ident).+ = $read:expr;)*) => {
        &[$(Key {
            flag: $flag,
            value: $value,
            help: $help,
            set: |settings, text| ($read)(text).map(|value| settings.$($field).+ = value.into()),
        }),*]
    };
}

const STREAM_KEYS: &[Key] = keys! {
    "window" "N" "Samples in the sliding window [default: 500]", window = whole::<usize>;
    "every" "N" "Samples between updates [default: a tenth of the window]", every = whole::<usize>;
    "baseline" "N" "First samples that define what is normal [default: 8 windows]", baseline = whole::<usize>;
    "sensitivity" "FACTOR" "Above 1 alerts sooner, below 1 later [default: 1]", sensitivity = number;
    "relearn-after" "N|never" "Accept an alert of this many samples as the new normal [default: never]",
        relearn_after = |text| unless("never", text, whole::<u64>);
    "scale" "robust|none" "Whether channels are brought to a common scale [default: robust]",
        scale = parse::<crate::Scale>;
    "embed" "auto|off|DIM:LAG" "Delay embedding; auto embeds only a one-channel stream [default: auto]",
        embed = parse::<crate::Embed>;
    "detrend" "N|off" "Remove drift that is slower than this many samples [default: off]",
        detrend = |text| unless("off", text, whole::<usize>);
    "channels" "A,B" "Names of the channels, for explanations", channels = names;
    "stale-after" "TIME|auto" "Silence after which a stream is stale, such as 90s or 5m [default: auto]",
        stale_after = |text| unless("auto", text, duration);
    "expire-after" "TIME|never" "Silence after which a stream is deleted [default: never]",
        expire_after = |text| unless("never", text, duration);
};

const ANALYSIS_KEYS: &[Key] = keys! {
    "outlier-budget" "SHARE" "The largest share of the data that may be garbage [default: 0.05]",
        analysis.outlier_budget = number;
    "q" "N|auto" "Blocks of MoMDist; more withstand more outliers but blur more [default: auto]",
        analysis.blocks = parse::<crate::Blocks>;
    "weights" "METHOD" "momdist, dtm, rkde, kpdtm or none [default: momdist]",
        analysis.weighting = parse::<crate::Weighting>;
    "p" "P|inf" "Exponent of the weighted Rips filtration [default: 1]",
        analysis.power = parse::<crate::Power>;
    "landmarks" "N|all" "Vertices of the diagram; all is exact [default: at most 3000]",
        analysis.landmarks = parse::<crate::Landmarks>;
    "seed" "N" "Decides which points share a block [default: 0]", analysis.seed = whole::<u64>;
    "k" "N" "Neighbours of dtm and kpdtm, or of rkde's bandwidth [default: 10, or 5]", analysis.k = whole::<usize>;
    "centres" "N" "Centres of kpdtm [default: a fifth of the points]", analysis.centres = whole::<usize>;
    "trim" "SHARE" "Share of the points that kpdtm sets aside [default: 0]", analysis.trim = number;
    "cycles" "yes|no" "Report a cycle of points for each loop above the noise", analysis.cycles = yes_or_no;
    "a" "A" "With b, report the paper's confidence radius: balls of radius r have mass a·r^b",
        analysis.theory.a = number;
    "b" "B" "About the dimension of the data's support", analysis.theory.b = number;
    "delta" "CHANCE" "The chance that the paper's bounds may fail [default: 0.05]", analysis.theory.delta = number;
};

const CLOUD_KEYS: &[Key] = keys! {
    "filtration" "rips|sublevel" "sublevel samples the weighting on a grid [default: rips]",
        analysis.filtration = parse::<crate::Filtration>;
    "grid" "N" "Nodes along the grid's longest side [default: 1000, 128 or 40, by dimension]",
        analysis.grid = whole::<usize>;
    "theta" "FACTOR" "Growth of the ladder of --q lepski, the published rule [default: 1.25]",
        analysis.theory.theta = number;
    "m-min" "N" "Its fewest outliers [default: found by resampling]", analysis.theory.m_min = whole::<usize>;
    "m-max" "N" "Its most outliers [default: found by resampling]", analysis.theory.m_max = whole::<usize>;
    "shuffles" "N" "Deals of the blocks at each Q of --q resample [default: 10]", analysis.theory.shuffles = whole::<usize>;
};

/// Settings that a user has given, each known to parse. `STREAM` tells those of a stream from
/// those of one cloud.
#[derive(Clone, Default)]
pub(crate) struct Overrides<const STREAM: bool = true> {
    values: Vec<(&'static Key, String)>,
    /// The config key `match`.
    pub(super) pattern: Option<String>,
}

impl<const STREAM: bool> Overrides<STREAM> {
    fn keys() -> impl Iterator<Item = &'static Key> {
        let groups = if STREAM {
            [STREAM_KEYS, ANALYSIS_KEYS]
        } else {
            [ANALYSIS_KEYS, CLOUD_KEYS]
        };
        groups.into_iter().flatten()
    }

    /// From flags and values that are known to be valid.
    pub(crate) fn of(flags: &[(&str, &str)]) -> Self {
        let given = |key: &'static Key| {
            flags
                .iter()
                .find(|(flag, _)| *flag == key.flag)
                .map(|(_, value)| (key, (*value).to_owned()))
        };
        Self {
            values: Self::keys().filter_map(given).collect(),
            pattern: None,
        }
    }

    pub(crate) fn apply(&self, mut settings: Settings) -> Settings {
        for (key, text) in &self.values {
            (key.set)(&mut settings, text).expect("parsed when it was given");
        }
        settings
    }
}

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

// Keys and values are checked while they are read, so that an error carries its line.

/// A config key: a setting, or `None` for `match`.
struct Name(Option<&'static Key>);

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        let spell = |key: &Key| key.flag.replace('-', "_");
        let key = <Overrides>::keys().find(|key| spell(key) == name);
        if key.is_none() && name != "match" {
            let known: Vec<String> = <Overrides>::keys().map(spell).collect();
            return Err(de::Error::custom(format!(
                "unknown key `{name}`, expected one of {}",
                known.join(", ")
            )));
        }
        Ok(Self(key))
    }
}

impl<'de> DeserializeSeed<'de> for &Name {
    type Value = String;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<String, D::Error> {
        let text = match toml::Value::deserialize(deserializer)? {
            toml::Value::String(text) => text,
            toml::Value::Integer(value) => value.to_string(),
            toml::Value::Boolean(value) => value.to_string(),
            toml::Value::Float(value) => value.to_string(),
            toml::Value::Array(items) if items.iter().all(toml::Value::is_str) => items
                .iter()
                .filter_map(toml::Value::as_str)
                .collect::<Vec<_>>()
                .join(","),
            other => {
                return Err(de::Error::custom(format!(
                    "expected a number or text, found {}",
                    other.type_str()
                )));
            }
        };
        if let Some(key) = self.0 {
            (key.set)(&mut Settings::default(), &text).map_err(de::Error::custom)?;
        }
        Ok(text)
    }
}

impl<'de> Visitor<'de> for Overrides {
    type Value = Self;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a table of stream settings")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut table: A) -> Result<Self, A::Error> {
        while let Some(name) = table.next_key::<Name>()? {
            let text = table.next_value_seed(&name)?;
            match name.0 {
                Some(key) => self.values.push((key, text)),
                None => self.pattern = Some(text),
            }
        }
        Ok(self)
    }
}

impl<'de> Deserialize<'de> for Overrides {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}
