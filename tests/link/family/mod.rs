//! The general line codes, the index-modulation rivals and the detectors that do not enumerate.
