//! Reads settings from a table of the config file.
//!
//! Keys and values are checked while they are read, so that an error carries its line.

use std::fmt;

use serde::de::{self, Deserialize, DeserializeSeed, Deserializer, MapAccess, Visitor};

use super::Overrides;
use super::keys::Key;
use crate::stream::Settings;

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

fn text_of(value: toml::Value) -> Result<String, String> {
    match value {
        toml::Value::String(text) => Ok(text),
        toml::Value::Integer(value) => Ok(value.to_string()),
        toml::Value::Boolean(value) => Ok(value.to_string()),
        toml::Value::Float(value) => Ok(value.to_string()),
        other => Err(format!(
            "expected a number or text, found {}",
            other.type_str()
        )),
    }
}

impl<'de> DeserializeSeed<'de> for &Name {
    type Value = String;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<String, D::Error> {
        let text = match toml::Value::deserialize(deserializer)? {
            toml::Value::Array(items) => items
                .into_iter()
                .map(text_of)
                .collect::<Result<Vec<_>, _>>()
                .map(|items| items.join(",")),
            value => text_of(value),
        };
        let text = text.map_err(de::Error::custom)?;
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
