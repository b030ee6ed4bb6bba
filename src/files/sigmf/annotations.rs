//! Reads the bands that SigMF's annotations mark. They stream by, so that their number costs no memory and little time.

use serde::de::value::MapAccessDeserializer;
use serde::de::{IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

/// The centres in hertz of the first few different bands that annotations mark.
#[derive(Default)]
pub struct BandCentres(pub Vec<f64>);

impl<'de> Deserialize<'de> for BandCentres {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de> Visitor<'de> for BandCentres {
    type Value = Self;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("a list of annotations")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut annotations: A) -> Result<Self, A::Error> {
        const MOST_BANDS: usize = 8;
        while let Some(BandCentre(centre)) = annotations.next_element()? {
            let is_new = centre.is_some_and(|centre| !self.0.contains(&centre)) && self.0.len() < MOST_BANDS;
            self.0.extend(centre.filter(|_| is_new));
        }
        Ok(self)
    }

    /// MATLAB writes a list of one as the object itself.
    fn visit_map<A: MapAccess<'de>>(self, annotation: A) -> Result<Self, A::Error> {
        IgnoredAny.visit_map(annotation).map(|_| self)
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }
}

/// The keys of an annotation that are read. The others are passed over without being stored.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Edges {
    #[serde(rename = "core:freq_lower_edge")]
    lower_hz: Value,
    #[serde(rename = "core:freq_upper_edge")]
    upper_hz: Value,
}

/// The centre in hertz of one annotation's band. Anything but an object has none, and does not spoil the recording.
#[derive(Default)]
struct BandCentre(Option<f64>);

impl<'de> Deserialize<'de> for BandCentre {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de> Visitor<'de> for BandCentre {
    type Value = Self;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("an annotation")
    }

    fn visit_map<A: MapAccess<'de>>(self, annotation: A) -> Result<Self, A::Error> {
        let Edges { lower_hz, upper_hz } = Edges::deserialize(MapAccessDeserializer::new(annotation))?;
        Ok(Self(lower_hz.as_f64().zip(upper_hz.as_f64()).map(|(lower, upper)| (lower + upper) / 2.0)))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self, A::Error> {
        IgnoredAny.visit_seq(items).map(|_| self)
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_bool<E>(self, _: bool) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_i64<E>(self, _: i64) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_u64<E>(self, _: u64) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_f64<E>(self, _: f64) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_str<E>(self, _: &str) -> Result<Self, E> {
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn different_bands_are_found_among_annotations_of_any_kind() {
        let text = r#"[null, true, -1, 2, 0.5, "text", [{}], {"core:comment": {"core:freq_lower_edge": 1}},
            {"core:freq_lower_edge": 10, "core:label": "a", "core:freq_upper_edge": 20.0},
            {"core:freq_lower_edge": "low", "core:freq_upper_edge": 8}, {"core:freq_upper_edge": 3},
            {"core:freq_upper_edge": 16, "core:freq_lower_edge": 14}, {"core:freq_lower_edge": -4, "core:freq_upper_edge": 0}]"#;
        assert_eq!(serde_json::from_str::<BandCentres>(text).unwrap().0, [15.0, -2.0]);
    }
}
