//! Says whether a module, an image or a permission is missing when no radio is found.

use std::time::{Duration, Instant};

use super::{log, modules};
use crate::support::named::list;

/// UHD logs on a thread of its own, so its reason can arrive after its error.
const LOG_DELAY: Duration = Duration::from_millis(100);

/// What a driver needs before it can open a radio, in Debian's names.
struct Needs {
    driver: &'static str,
    module_package: &'static str,
    images: Option<&'static str>,
    udev_package: Option<&'static str>,
}

const DRIVERS: [Needs; 4] = [
    Needs {
        driver: "uhd",
        module_package: "soapysdr-module-uhd",
        images: Some("install uhd-host, and run `sudo uhd_images_downloader`"),
        udev_package: Some("uhd-host"),
    },
    Needs {
        driver: "bladerf",
        module_package: "soapysdr-module-bladerf",
        images: Some("get Nuand's image for your board, and store it with `bladeRF-cli -L hostedxA4.rbf`"),
        udev_package: Some("libbladerf2"),
    },
    Needs {
        driver: "lime",
        module_package: "soapysdr-module-lms7",
        images: None,
        udev_package: Some("limesuite-udev"),
    },
    Needs { driver: "remote", module_package: "soapysdr-module-remote", images: None, udev_package: None },
];

/// The words, in lower case, by which the drivers tell of each cause.
const NO_PERMISSION: [&str; 3] = ["insufficient permissions", "access denied", "libusb_error_access"];
const NO_IMAGE: [&str; 4] = [
    "could not find path for image",
    "could not find the image",
    "fpga bitstream file not found",
    "insufficient initialization",
];

/// Explains a search or an opening that began at `started` and failed. `error` has the driver's words, if any.
pub fn explain(driver: Option<&str>, error: &str, started: Instant) -> String {
    let loaded = modules::loaded();
    let needs = DRIVERS.iter().find(|needs| Some(needs.driver) == driver);
    let module = loaded.iter().find(|module| Some(module.driver.as_str()) == driver);
    if let Some(failure) = module.and_then(|module| module.failure.as_ref()) {
        return format!("its SoapySDR module cannot be used: {failure}");
    }
    let others = list(loaded.iter().map(|module| &module.driver));
    if loaded.is_empty() || (driver.is_some() && module.is_none()) {
        let package = needs.map_or("the one for your radio, such as soapysdr-module-uhd", |needs| needs.module_package);
        let present = if loaded.is_empty() { String::new() } else { format!(" (there are modules for {others})") };
        return format!("the SoapySDR module is missing or does not load{present}: install {package}");
    }
    if let Some(cause) = named_cause(driver, error, started) {
        return cause;
    }
    match needs {
        Some(Needs { udev_package: Some(package), images, .. }) => format!(
            "the module is installed, but finds no such radio: check its cable and power, that no other program has it \
             open, and that the udev rules of {package} are installed{}",
            images.map_or(String::new(), |advice| format!(". For its images, {advice}"))
        ),
        Some(_) => "the module is installed: check that the server is running at the address in remote=".to_owned(),
        None => format!("there are modules for {others}: check the radio's cable, power, udev rules and firmware"),
    }
}

/// Returns the cause and its remedy, if the driver's error or its log since `started` names one.
pub fn named_cause(driver: Option<&str>, error: &str, started: Instant) -> Option<String> {
    std::thread::sleep(LOG_DELAY);
    let words = format!("{error} {}", log::warnings_since(started).join(" ")).to_lowercase();
    let says = |phrases: &[&str]| phrases.iter().any(|phrase| words.contains(phrase));
    let needs = DRIVERS.iter().find(|needs| Some(needs.driver) == driver);
    if says(&NO_PERMISSION) {
        let package = needs.and_then(|needs| needs.udev_package).unwrap_or("its driver");
        return Some(format!(
            "permission to use its USB device is missing, or another program has it open: install the udev rules of \
             {package}, and plug it in again"
        ));
    }
    let advice = needs.and_then(|needs| needs.images).unwrap_or("install the images of its driver");
    says(&NO_IMAGE).then(|| format!("its firmware or FPGA image is missing: {advice}"))
}
