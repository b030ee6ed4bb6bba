//! A detector that is compared with others under a name.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::choices::Detector;
use crate::scheme::custom::detector::CustomDetector;
use crate::support::function::UserFunction;

/// A detector of the user's own or a built-in one, with the name that results give it. Its CPU time is measured.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct NamedDetector {
    pub(crate) function: UserFunction<dyn CustomDetector>,
    #[serde(skip)]
    pub(crate) built_in: Option<Detector>,
}

impl NamedDetector {
    /// Names a detector of the user's own.
    pub fn custom(name: &str, detector: impl CustomDetector) -> Self {
        Self { function: UserFunction::new(name, Arc::new(detector)), built_in: None }
    }

    /// Names a built-in detector, so that it can be compared with others.
    pub fn built_in(name: &str, detector: Detector) -> Self {
        Self { function: UserFunction::absent(name), built_in: Some(detector) }
    }

    /// The name.
    pub fn name(&self) -> &str {
        self.function.name()
    }

    pub(crate) fn is_custom(&self) -> bool {
        self.built_in.is_none()
    }
}
