//! The JSON form of each type of field.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;

use serde::de::{self, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::auction::{Capacities, MAX_SLICES, MAX_TASKS};

/// A field of a command.
pub(super) trait Value<'de> {
    /// What is read in its place.
    type Json: Deserialize<'de>;

    fn from_json(json: Self::Json) -> Self;

    fn is_required(&self) -> bool {
        true
    }
}

macro_rules! values {
    ($($field:ty: |$json:ident: $read:ty| $convert:expr;)*) => {$(
        impl<'de> Value<'de> for $field {
            type Json = $read;

            fn from_json($json: $read) -> Self {
                $convert
            }
        }
    )*};
}

values! {
    i64: |number: Whole| number.0;
    f64: |number: f64| number;
    Cow<'de, str>: |text: Text<'de>| text.0;
    Vec<Cow<'de, str>>: |ids: Capped<Text<'de>, MAX_TASKS>| ids.0.into_iter().map(|id| id.0).collect();
    Vec<f64>: |numbers: Capped<f64, MAX_SLICES>| numbers.0;
    Capacities<'de>: |counts: Counts<'de>| counts.0;
}

impl<'de, T: Value<'de>> Value<'de> for Option<T> {
    type Json = Option<T::Json>;

    fn from_json(json: Self::Json) -> Self {
        json.map(T::from_json)
    }

    fn is_required(&self) -> bool {
        false
    }
}

/// serde borrows a `Cow` only where it is a field of its own.
#[derive(Deserialize)]
pub(super) struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

/// An integer, also where a data frame has written it as `10.0`.
pub(super) struct Whole(pub i64);

impl<'de> Deserialize<'de> for Whole {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let number = serde_json::Number::deserialize(deserializer)?;
        let exact = |float: &f64| float.fract() == 0.0 && float.abs() < (1u64 << 53) as f64;
        let whole =
            number.as_i64().or_else(|| number.as_f64().filter(exact).map(|float| float as i64));
        whole.map(Self).ok_or_else(|| {
            de::Error::custom(
                "expected a whole number within 64 bits (money is in minor units: 12.50 is 1250)",
            )
        })
    }
}

/// A list that keeps one item past its limit: enough to be refused, and no memory for the rest.
pub(super) struct Capped<T, const LIMIT: usize>(pub Vec<T>);

impl<'de, T: Deserialize<'de>, const LIMIT: usize> Deserialize<'de> for Capped<T, LIMIT> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Items::<T, LIMIT>(PhantomData)).map(Self)
    }
}

struct Items<T, const LIMIT: usize>(PhantomData<T>);

impl<'de, T: Deserialize<'de>, const LIMIT: usize> Visitor<'de> for Items<T, LIMIT> {
    type Value = Vec<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a list")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Vec<T>, A::Error> {
        let mut items = Vec::with_capacity(8);
        while items.len() <= LIMIT {
            let Some(item) = list.next_element()? else { return Ok(items) };
            items.push(item);
        }
        while list.next_element::<IgnoredAny>()?.is_some() {}
        Ok(items)
    }
}

/// Whole numbers by task id. Like [`Capped`], it keeps one past the limit on tasks.
#[derive(Default)]
pub(super) struct Counts<'a>(Capacities<'a>);

impl<'de> Deserialize<'de> for Counts<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Counts<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(r#"an object of task ids and counts, such as {"t1":3}"#)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((task, Whole(count))) = map.next_entry::<Cow<'_, str>, _>()? {
            if self.0.contains_key(&task) {
                return Err(de::Error::custom(format!(
                    "task {task:?} is named twice; name it once"
                )));
            }
            if self.0.len() <= MAX_TASKS {
                self.0.insert(task, count);
            }
        }
        Ok(self)
    }
}
