//! Reads settings from a table, such as one of the config file.
//!
//! Keys and values are checked while they are read, so that an error carries its line.

use std::fmt;

use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::{Key, Overrides};
use crate::analysis::Options;
use crate::stream::Settings;

/// A config key: a setting, or `None` for `match`.
struct Name<const STREAM: bool>(Option<&'static Key>);

impl<'de, const STREAM: bool> Deserialize<'de> for Name<STREAM> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        let spell = |key: &Key| key.flag.replace('-', "_");
        let key = Overrides::<STREAM>::keys().find(|key| spell(key) == name);
        if key.is_none() && name != "match" {
            let known: Vec<String> = Overrides::<STREAM>::keys().map(spell).collect();
            return Err(de::Error::custom(format!(
                "unknown key `{name}`, expected one of {}",
                known.join(", ")
            )));
        }
        Ok(Self(key))
    }
}

/// Reads a value, or if it may be a list several, as a flag would spell it.
struct Text {
    may_be_list: bool,
}

impl<'de> Visitor<'de> for Text {
    type Value = String;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a number or text")
    }

    fn visit_str<E>(self, value: &str) -> Result<String, E> {
        Ok(value.to_owned())
    }

    fn visit_bool<E>(self, value: bool) -> Result<String, E> {
        Ok(value.to_string())
    }

    fn visit_i64<E>(self, value: i64) -> Result<String, E> {
        Ok(value.to_string())
    }

    fn visit_u64<E>(self, value: u64) -> Result<String, E> {
        Ok(value.to_string())
    }

    fn visit_f64<E>(self, value: f64) -> Result<String, E> {
        Ok(value.to_string())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<String, A::Error> {
        if !self.may_be_list {
            return Err(de::Error::invalid_type(de::Unexpected::Seq, &self));
        }
        let items = std::iter::from_fn(|| {
            list.next_element_seed(Self { may_be_list: false })
                .transpose()
        });
        Ok(items.collect::<Result<Vec<_>, _>>()?.join(","))
    }
}

impl<'de> DeserializeSeed<'de> for Text {
    type Value = String;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<String, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de, const STREAM: bool> DeserializeSeed<'de> for &Name<STREAM> {
    type Value = String;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<String, D::Error> {
        let text = Text { may_be_list: true }.deserialize(deserializer)?;
        if let Some(key) = self.0 {
            (key.set)(&mut Settings::default(), &text).map_err(de::Error::custom)?;
        }
        Ok(text)
    }
}

impl<'de, const STREAM: bool> Visitor<'de> for Overrides<STREAM> {
    type Value = Self;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a table of stream settings")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut table: A) -> Result<Self, A::Error> {
        while let Some(name) = table.next_key::<Name<STREAM>>()? {
            let text = table.next_value_seed(&name)?;
            match name.0 {
                Some(key) => self.values.push((key, text)),
                None => self.pattern = Some(text),
            }
        }
        Ok(self)
    }
}

impl<'de, const STREAM: bool> Deserialize<'de> for Overrides<STREAM> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

fn over_defaults<'de, const STREAM: bool, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Settings, D::Error> {
    let given = Overrides::<STREAM>::deserialize(deserializer)?;
    match given.pattern {
        Some(_) => Err(de::Error::custom(
            "`match` belongs in the daemon's config file",
        )),
        None => Ok(given.apply(Settings::default())),
    }
}

/// Reads the keys of the daemon's config file, such as `{"window": 300, "outlier_budget": "2%"}`.
impl<'de> Deserialize<'de> for Settings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        over_defaults::<true, D>(deserializer)
    }
}

/// Reads the flags of `shapewatch diagram` as keys, such as `{"weights": "dtm", "max_dim": 2}`.
impl<'de> Deserialize<'de> for Options {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        over_defaults::<false, D>(deserializer).map(|settings| settings.analysis)
    }
}
