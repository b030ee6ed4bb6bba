//! Leaves one way for a driver's messages to reach the user: through SoapySDR's log, which the library folds.

#![expect(unsafe_code, reason = "foreign libraries are configured through the environment and the C library")]

/// Call this before any thread is started. `only_searches` says that no radio will be opened.
pub fn route_to_log(only_searches: bool) {
    // UHD prints a letter for each fault, and Linewave counts those faults itself.
    set_default("UHD_LOG_FASTPATH_DISABLE", "1");
    // From the first opening on, UHD's messages go to SoapySDR as well as to its own console.
    set_default("UHD_LOG_CONSOLE_LEVEL", if only_searches { "warning" } else { "off" });
    #[cfg(all(feature = "soapy", target_os = "linux", target_env = "gnu"))]
    c_stderr::send_to_log();
}

fn set_default(variable: &str, value: &str) {
    if std::env::var_os(variable).is_none() {
        // SAFETY: the process has one thread, so nothing reads the environment meanwhile.
        unsafe { std::env::set_var(variable, value) };
    }
}

/// libbladeRF prints to the C library's `stderr`, which glibc lets a program replace. Rust does not use that stream.
#[cfg(all(feature = "soapy", target_os = "linux", target_env = "gnu"))]
mod c_stderr {
    use std::ffi::{CString, c_char, c_void};

    use soapysdr_sys as sys;

    /// glibc's `cookie_io_functions_t`.
    #[repr(C)]
    struct StreamFunctions {
        read: *const c_void,
        write: extern "C" fn(*mut c_void, *const c_char, usize) -> isize,
        seek: *const c_void,
        close: *const c_void,
    }

    unsafe extern "C" {
        static mut stderr: *mut libc::FILE;
        fn fopencookie(cookie: *mut c_void, mode: *const c_char, functions: StreamFunctions) -> *mut libc::FILE;
    }

    pub fn send_to_log() {
        let unused = std::ptr::null();
        let functions = StreamFunctions { read: unused, write: on_lines, seek: unused, close: unused };
        // SAFETY: glibc allows null for the functions that a stream lacks, and no other thread uses `stderr` yet.
        unsafe {
            let stream = fopencookie(std::ptr::null_mut(), c"w".as_ptr(), functions);
            if !stream.is_null() {
                libc::setvbuf(stream, std::ptr::null_mut(), libc::_IOLBF, 0);
                stderr = stream;
            }
        }
    }

    extern "C" fn on_lines(_: *mut c_void, bytes: *const c_char, count: usize) -> isize {
        // SAFETY: glibc passes `count` bytes that live for this call.
        let bytes = unsafe { std::slice::from_raw_parts(bytes.cast::<u8>(), count) };
        for line in bytes.split(|&byte| byte == b'\n').filter(|line| !line.is_empty()) {
            let is_chatter = [&b"[INFO"[..], b"[DEBUG", b"[VERBOSE"].iter().any(|mark| line.starts_with(mark));
            let level = if is_chatter { sys::SOAPY_SDR_INFO } else { sys::SOAPY_SDR_WARNING };
            if let Ok(line) = CString::new(line) {
                // SAFETY: `line` is a C string.
                unsafe { sys::SoapySDR_log(level, line.as_ptr()) };
            }
        }
        count as isize
    }
}
