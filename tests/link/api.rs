//! What the library tells a caller about bad input.

use std::path::PathBuf;
use std::sync::Arc;

use linewave::*;

use crate::support::Scratch;

#[test]
fn an_error_names_its_settings() {
    let error = |flags: &[(&str, &str)]| {
        let mut settings = Settings::new(Task::Loopback);
        let all_set = flags.iter().try_for_each(|(name, value)| settings.set(name, value).map(drop));
        all_set.and_then(|()| settings.start(&settings.link()?)).err().unwrap()
    };
    assert_eq!(error(&[("sps", "1")]).settings(), ["sps"]);
    assert_eq!(error(&[("dwell", "3")]).settings(), ["dwell", "rf_chains"]);
    // The user's own text is neither a setting nor a path.
    let bad_value = error(&[("cfo", "`snr`")]);
    assert_eq!(bad_value.settings(), ["cfo"]);
    assert_eq!(bad_value.path(), None);
    assert_eq!(error(&[("no_such_setting", "1")]).path(), None);
}

#[test]
fn an_error_names_its_file() {
    let scratch = Scratch::new();
    let missing = PathBuf::from(scratch.path("no folder/a \"b\" \\ `snr` it's é\u{301}\t\u{7f}.csv"));
    let garbage = PathBuf::from(scratch.file([0xFF, 1, 2, 3, b'{', b'\n', b'=']));
    for path in [&missing, &garbage] {
        let replay = |recording: Recording| Run::replay(&recording.link(), recording);
        for error in [
            ChannelMatrix::read(path).err(),
            ChannelTrace::read(path).err(),
            Codebook::read(path).err(),
            Experiment::load(path).err(),
            FeedbackKey::read(path).err(),
            Profile::load(path).err(),
            Recording::open(std::slice::from_ref(path)).and_then(replay).err(),
            Results::overlay(&[path]).err(),
            Settings::read(Task::Sweep, path).err(),
        ] {
            let error = error.unwrap();
            assert_eq!(error.path().as_ref(), Some(path), "{error}");
            assert!(!error.settings().contains(&"snr"), "{error}");
        }
    }
    for name in ["input", "export_channel", "record"] {
        let mut settings = Settings::new(Task::Loopback);
        let link = settings.set(name, &missing).unwrap().link().unwrap();
        let error = settings.start(&link).err().unwrap();
        assert_eq!(error.path().as_ref(), Some(&missing), "{error}");
        assert_eq!(error.settings(), [name], "{error}");
    }
    let error = Settings::new(Task::Sweep).set("csv", &missing).unwrap().plan().unwrap_err();
    assert_eq!(error.path(), Some(missing));
}

#[test]
fn unequal_antennas_are_refused_or_cut_with_a_warning() {
    let unequal = [vec![Complex32::ONE; 9], vec![Complex32::ONE; 8]];
    assert!(matches!(Block::try_from_antennas(0, &unequal), Err(Error::Config(_))));
    let mut block = Block::try_from_antennas(5, &unequal[..1]).unwrap();
    let before = block.clone();
    assert!(block.try_set_antennas(0, &unequal).is_err());
    assert_eq!(block, before);

    let log = tempfile::NamedTempFile::new().unwrap();
    let subscriber = tracing_subscriber::fmt().with_writer(Arc::new(log.reopen().unwrap())).finish();
    let cut = tracing::subscriber::with_default(subscriber, || Block::from_antennas(0, &unequal));
    assert_eq!(cut.len(), 8);
    assert!(std::fs::read_to_string(log.path()).unwrap().contains("antenna 1 has 8 samples, but antenna 0 has 9"));
}
