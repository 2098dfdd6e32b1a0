//! Samples whose values have names.

use super::{Reason, Refusal, excerpt};

/// Stands between the names of a sample's fields.
pub(crate) const SEPARATOR: char = '\n';

/// A sample being parsed. It is reused from line to line.
#[derive(Default)]
pub(super) struct Sample {
    pub(super) values: Vec<f64>,
    /// The names of the values, joined by [`SEPARATOR`]. Empty if they have none.
    pub(super) fields: String,
}

impl Sample {
    pub(super) fn clear(&mut self) {
        self.values.clear();
        self.fields.clear();
    }

    /// Takes fields in the order of their names, so that the sender's order does not matter.
    pub(super) fn set_fields(
        &mut self,
        mut fields: Vec<(impl AsRef<str>, f64)>,
    ) -> Result<(), Refusal> {
        fields.sort_by(|a, b| a.0.as_ref().cmp(b.0.as_ref()));
        if let Some(pair) = fields
            .windows(2)
            .find(|pair| pair[0].0.as_ref() == pair[1].0.as_ref())
        {
            return Err(Reason::Malformed.because(format!(
                "field {} is given twice",
                excerpt(pair[0].0.as_ref())
            )));
        }
        for (name, value) in fields {
            self.fields
                .extend((!self.values.is_empty()).then_some(SEPARATOR));
            self.fields.extend(
                name.as_ref()
                    .chars()
                    .map(|c| if c.is_control() { ' ' } else { c }),
            );
            self.values.push(value);
        }
        Ok(())
    }
}
