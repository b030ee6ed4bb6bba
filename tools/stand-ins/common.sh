# What `prepare` and `run` share. Both source it.

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
folder=$(realpath -m "${STAND_IN_FOLDER:-$here/../../target/stand-ins}")
radios="b210, bladerf, bladerf-debian or remote"

# Ends with the code by which tests know that they must skip.
unavailable() {
    echo "no stand-in radio: $*" >&2
    exit 77
}

[ "$(uname)" = Linux ] && command -v c++ >/dev/null || unavailable "it needs Linux and a C++ compiler"
architecture=$(c++ -print-multiarch)
unpacked=$folder/root
modules=$unpacked/usr/lib/$architecture/SoapySDR/modules0.8
