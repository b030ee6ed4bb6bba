//! Asks SoapySDR which modules it has, and asks each module's library for its version.

#![expect(unsafe_code, reason = "these are calls into SoapySDR's C API and the drivers' libraries")]

use std::ffi::{CStr, CString, c_char};

use soapysdr::Args;
use soapysdr_sys as sys;

/// A module that provides a driver. SoapySDR loads its modules in the first search for radios.
pub struct Module {
    path: CString,
    /// The name that `driver=` takes.
    pub driver: String,
    /// Why SoapySDR could not register the driver, if it could not.
    pub failure: Option<String>,
}

pub fn soapy_version() -> String {
    // SAFETY: the result is a static C string.
    unsafe { text_of(sys::SoapySDR_getLibVersion()) }
}

pub fn loaded() -> Vec<Module> {
    let mut modules = Vec::new();
    for path in paths() {
        // SAFETY: `path` is a C string. The result is a list that the caller owns, and `Args` frees it.
        let drivers = unsafe { Args::from_raw(sys::SoapySDR_getLoaderResult(path.as_ptr())) };
        for (driver, failure) in drivers.iter() {
            let failure = (!failure.is_empty()).then(|| failure.to_owned());
            modules.push(Module { path: path.clone(), driver: driver.to_owned(), failure });
        }
    }
    modules
}

fn paths() -> Vec<CString> {
    let mut count = 0;
    // SAFETY: the result is null or `count` C strings, which are copied before they are freed.
    unsafe {
        let mut paths = sys::SoapySDR_listModules(&mut count);
        if paths.is_null() {
            return Vec::new();
        }
        let copies = (0..count).map(|number| CStr::from_ptr(*paths.add(number)).to_owned()).collect();
        sys::SoapySDRStrings_clear(&mut paths, count);
        copies
    }
}

impl Module {
    /// Returns the module's version, which is empty if it states none.
    pub fn version(&self) -> String {
        // SAFETY: the path is a C string. The result is null or a C string that the caller frees.
        unsafe {
            let version = sys::SoapySDR_getModuleVersion(self.path.as_ptr());
            let text = text_of(version);
            sys::SoapySDR_free(version.cast());
            text
        }
    }

    /// Returns the name and the version of the maker's library that the module uses, if it is one that we know.
    #[cfg(unix)]
    pub fn library(&self) -> Option<(&'static str, String)> {
        // SAFETY: with `RTLD_NOLOAD` this only takes a reference to the loaded module. It is given back at the end.
        let handle = unsafe { libc::dlopen(self.path.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD) };
        if handle.is_null() {
            return None;
        }
        let library = libraries::version(&self.driver, handle);
        // SAFETY: `handle` came from `dlopen`, and SoapySDR still holds its own reference.
        unsafe { libc::dlclose(handle) };
        library
    }

    #[cfg(not(unix))]
    pub fn library(&self) -> Option<(&'static str, String)> {
        None
    }
}

/// Copies a C string.
///
/// # Safety
///
/// The pointer must be null, or point to a C string.
unsafe fn text_of(text: *const c_char) -> String {
    // SAFETY: the caller vouches for the pointer.
    if text.is_null() { String::new() } else { unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned() }
}

#[cfg(unix)]
mod libraries {
    use std::ffi::{CStr, c_char, c_int, c_void};
    use std::mem::transmute;

    use super::text_of;

    /// libbladeRF's `struct bladerf_version`.
    #[repr(C)]
    struct BladeRfVersion {
        numbers: [u16; 3],
        description: *const c_char,
    }

    pub fn version(driver: &str, module: *mut c_void) -> Option<(&'static str, String)> {
        // SAFETY: `module` is a live handle. The search covers the libraries that it depends on.
        let find = |name: &CStr| Some(unsafe { libc::dlsym(module, name.as_ptr()) }).filter(|found| !found.is_null());
        match driver {
            // SAFETY: this is the function's signature in `uhd/version.h`, and the last byte of the buffer stays zero.
            "uhd" => unsafe {
                let function = find(c"uhd_get_version_string")?;
                let get = transmute::<*mut c_void, extern "C" fn(*mut c_char, usize) -> c_int>(function);
                let mut buffer = [0; 128];
                get(buffer.as_mut_ptr(), buffer.len() - 1);
                Some(("UHD", text_of(buffer.as_ptr())))
            },
            // SAFETY: this is the function's signature in `libbladeRF.h`.
            "bladerf" => unsafe {
                let get = transmute::<*mut c_void, extern "C" fn(*mut BladeRfVersion)>(find(c"bladerf_version")?);
                let mut version = BladeRfVersion { numbers: [0; 3], description: std::ptr::null() };
                get(&mut version);
                Some(("libbladeRF", version.numbers.map(|number| number.to_string()).join(".")))
            },
            // SAFETY: this is the function's signature in `LimeSuite.h`, and it returns a static C string.
            "lime" => unsafe {
                let get = transmute::<*mut c_void, extern "C" fn() -> *const c_char>(find(c"LMS_GetLibraryVersion")?);
                Some(("LimeSuite", text_of(get())))
            },
            _ => None,
        }
    }
}
