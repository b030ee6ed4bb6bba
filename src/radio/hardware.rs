//! The interface to real radios, with a stub for builds that lack the `soapy` feature.

#[cfg(feature = "soapy")]
pub use super::soapy::{KeptRadios, Radios, ensure_built, enumerate};
#[cfg(not(feature = "soapy"))]
pub use absent::{KeptRadios, Radios, ensure_built, enumerate};

#[cfg(not(feature = "soapy"))]
mod absent {
    use crate::error::{Error, Result};
    use crate::radio::Interrupt;
    use crate::radio::role::{Facts, Role};
    use crate::radio::streams::{StreamPlan, Streams};

    /// An uninhabited stand-in for the radios, which this build cannot open.
    pub enum Radios {}

    #[derive(Clone, Default)]
    pub struct KeptRadios {}

    impl KeptRadios {
        pub fn close(&self) -> bool {
            true
        }
    }

    fn not_built<T>() -> Result<T> {
        Err(Error::Config(
            "this build has no radio support. Enable it with:\n  \
             sudo apt-get install --no-install-recommends libsoapysdr-dev pkg-config\n  \
             cargo install --path . --features soapy\n  \
             pip install --force-reinstall --no-cache-dir ./tools/python   # or this, for the Python package"
                .to_owned(),
        ))
    }

    pub fn ensure_built() -> Result<()> {
        not_built()
    }

    pub fn enumerate(_: &str) -> Result<Vec<Vec<(String, String)>>> {
        not_built()
    }

    impl Radios {
        pub fn open(_: &[Role], _: &Interrupt, _: &KeptRadios) -> Result<Self> {
            not_built()
        }

        pub fn facts(&self) -> &[Facts] {
            match *self {}
        }

        pub fn start(self, _: &StreamPlan) -> Result<Streams> {
            match self {}
        }
    }
}
