//! The versions of the software and firmware behind a radio, and those that are known to fail.

use soapysdr::Device;

use super::family::Family;
use super::modules;
use crate::support::named::list;

type Numbers = [u32; 3];

/// The oldest bladeRF FPGA whose timestamps are correct with two channels.
const BLADERF_FPGA_FIXED: Numbers = [0, 15, 2];
/// Older versions of libbladeRF miscount the time of two transmit channels. Release 2023.02 does too, but it has the
/// same number as 2024.05, which is correct. Only the transmit stream can tell those two apart.
const LIBBLADERF_FIXED: Numbers = [2, 5, 0];
/// Older versions of SoapyBladeRF always use timestamps.
const SOAPY_BLADERF_WITH_CHOICE: Numbers = [0, 4, 2];

/// What to do about a libbladeRF that miscounts.
pub const UPGRADE_LIBBLADERF: &str =
    "install libbladeRF 2024.05 or later, or use SoapyBladeRF 0.4.2 without timestamps, or one transmit channel";

/// The versions that could be found for one radio.
pub struct Versions {
    family: Family,
    /// The driver's name and its module's version.
    module: Option<(String, String)>,
    library: Option<(&'static str, String)>,
    firmware: Option<String>,
    fpga: Option<String>,
}

impl Versions {
    /// Finds the versions. `driver` is the name in the device arguments, if they have one.
    pub fn of(device: &Device, family: Family, driver: Option<&str>) -> Self {
        let driver = driver.or(family.driver());
        let module = modules::loaded().into_iter().find(|module| Some(module.driver.as_str()) == driver);
        let info = device.hardware_info().unwrap_or_default();
        Self {
            family,
            library: module.as_ref().and_then(modules::Module::library),
            module: module.map(|module| (module.driver.clone(), module.version())),
            firmware: info.get("fw_version").map(str::to_owned),
            fpga: info.get("fpga_version").map(str::to_owned),
        }
    }

    pub fn describe(&self) -> String {
        let mut parts = vec![format!("SoapySDR {}", modules::soapy_version())];
        parts.extend(self.module.as_ref().map(|(driver, version)| format!("{driver} module {version}")));
        parts.extend(self.library.as_ref().map(|(name, version)| format!("{name} {version}")));
        parts.extend(self.firmware.as_ref().map(|version| format!("firmware {version}")));
        parts.extend(self.fpga.as_ref().map(|version| format!("FPGA {version}")));
        list(parts.iter().map(|part| part.trim_end()))
    }

    /// Says why these versions cannot transmit on two channels, if they cannot.
    pub fn two_channel_fault(&self, asks_for_timestamps: bool) -> Option<String> {
        let (_, module) = self.module.as_ref().filter(|_| self.family == Family::BladeRf)?;
        let (_, library) = self.library.as_ref()?;
        let has_timestamps = asks_for_timestamps || is_before(module, SOAPY_BLADERF_WITH_CHOICE);
        (has_timestamps && is_before(library, LIBBLADERF_FIXED)).then(|| {
            format!(
                "SoapyBladeRF {module} with libbladeRF {library} cannot transmit on two channels, since it miscounts \
                 their timestamps: {UPGRADE_LIBBLADERF}"
            )
        })
    }

    pub fn fpga_warning(&self) -> Option<String> {
        let version = self.fpga.as_ref().filter(|_| self.family == Family::BladeRf)?;
        is_before(version, BLADERF_FPGA_FIXED)
            .then(|| format!("FPGA {version} miscounts two-channel timestamps; load 0.15.2 or later"))
    }
}

/// Whether a version is known to be older than another. One that has no numbers is not.
fn is_before(version: &str, other: Numbers) -> bool {
    let parts = version.split(|character: char| !character.is_ascii_digit());
    let numbers: Vec<u32> = parts.filter_map(|part| part.parse().ok()).take(other.len()).collect();
    !numbers.is_empty() && numbers.as_slice() < other.as_slice()
}
