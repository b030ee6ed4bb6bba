//! The types that a scheme's option can have, and the number that stands for each value in a header.

use super::choices::{Precoder, Selection};

/// A header carries a gain as a whole number of these steps.
pub const GAIN_STEP: f64 = 1e-4;
/// A header carries an angle as a whole number of these steps, with 0 for the default.
pub const ANGLE_STEP_DEGREES: f64 = 0.01;

/// The kind of value that a scheme option takes.
#[derive(Clone, Copy, Debug)]
pub enum OptionKind {
    Switch,
    Count,
    Gain,
    /// An angle in degrees.
    Angle,
    /// One of a list of names, which is encoded as its position in the list.
    Choice(fn() -> Vec<&'static str>),
}

/// A value that converts to and from a number: 0 or 1 for a switch, and the position of a choice.
pub trait OptionValue: Sized {
    fn to_number(self) -> f64;

    fn from_number(number: f64) -> Option<Self>;
}

macro_rules! option_value {
    ($type:ty, $to_number:expr, $from_number:expr) => {
        impl OptionValue for $type {
            fn to_number(self) -> f64 {
                $to_number(self)
            }

            fn from_number(number: f64) -> Option<Self> {
                $from_number(number)
            }
        }
    };
    ($choice:ty) => {
        option_value!($choice, |choice| choice as usize as f64, |position| {
            <$choice>::ALL.get(position as usize).copied()
        });
    };
}

option_value!(bool, f64::from, |number| Some(number != 0.0));
option_value!(usize, |count| count as f64, |number| Some(number as usize));
option_value!(f64, f64::from, Some);
option_value!(Precoder);
option_value!(Selection);
