//! Authenticates datagrams with a shared key, so that forged and replayed ones are ignored. See `docs/air-format.md`.
//!
//! A datagram carries a nonce that the transmitter chose for its receiver, a counter, and a MAC. One with any other nonce
//! is answered by a challenge with a new one. So neither end needs a clock, or any memory of earlier runs.

use std::hash::{BuildHasher, RandomState};
use std::io::Read;
use std::path::Path;

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};

use super::datagram::Fields;
use crate::error::{Error, Result, require_range};

const KEY_BYTES: [usize; 2] = [16, 4096];
const TAG_BYTES: usize = 16;
const SEALED: &[u8] = b"LWFS";
const CHALLENGE: &[u8] = b"LWFC";

/// The secret that a transmitter and its receivers share.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct FeedbackKey([u8; 32]);

impl std::fmt::Debug for FeedbackKey {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("FeedbackKey(..)")
    }
}

impl FeedbackKey {
    /// Makes a key from a secret of 16 to 4096 bytes. Line endings after it are ignored.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the secret is too short or too long.
    pub fn new(secret: &[u8]) -> Result<Self> {
        let len = secret.iter().rposition(|byte| !b"\r\n".contains(byte)).map_or(0, |last| last + 1);
        require_range("the length of `feedback_key` (bytes)", len, KEY_BYTES[0], KEY_BYTES[1])?;
        Ok(Self(Sha256::digest(&secret[..len]).into()))
    }

    /// Reads the secret from a file.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Config`] if the file cannot be read, or if its secret is too short or too long.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let (path, mut secret) = (path.as_ref(), Vec::new());
        let read =
            std::fs::File::open(path).and_then(|file| file.take(2 * KEY_BYTES[1] as u64).read_to_end(&mut secret));
        read.map_err(|cause| Error::Config(format!("`feedback_key` {path:?}: {cause}")))?;
        Self::new(&secret).map_err(|cause| Error::Config(format!("{path:?}: {cause}")))
    }

    fn mac(&self, bytes: &[u8]) -> Hmac<Sha256> {
        Hmac::new_from_slice(&self.0).expect("HMAC takes a key of any length").chain_update(bytes)
    }

    fn seal(&self, parts: &[&[u8]]) -> Vec<u8> {
        let mut bytes = parts.concat();
        bytes.extend(&self.mac(&bytes).finalize().into_bytes()[..TAG_BYTES]);
        bytes
    }

    fn open<'a>(&self, magic: &[u8], bytes: &'a [u8]) -> Option<Fields<'a>> {
        let (body, tag) = bytes.split_last_chunk::<TAG_BYTES>()?;
        self.mac(body).verify_truncated_left(tag).ok()?;
        body.strip_prefix(magic).map(Fields)
    }
}

type Nonce = [u8; 8];

/// A number that has not been used before. It need not be secret, and is never 0.
fn fresh() -> Nonce {
    (RandomState::new().hash_one(0) | 1).to_le_bytes()
}

/// The receiver's side.
pub struct Signer {
    key: FeedbackKey,
    nonce: Nonce,
    /// It starts at a random value, so that a challenge names the datagram that it answers in any run.
    counter: u64,
    /// The counter when the nonce was taken. Only a challenge to a later datagram can replace it.
    since: u64,
}

impl Signer {
    pub fn new(key: FeedbackKey) -> Self {
        let counter = u64::from_le_bytes(fresh()) >> 1;
        Self { key, nonce: [0; 8], counter, since: counter }
    }

    pub fn seal(&mut self, user: u8, datagram: &[u8]) -> Vec<u8> {
        self.counter += 1;
        self.key.seal(&[SEALED, &[user], &self.nonce, &self.counter.to_le_bytes(), datagram])
    }

    pub fn hear(&mut self, bytes: &[u8]) {
        let fields = self.key.open(CHALLENGE, bytes).and_then(|mut fields| Some((fields.take()?, fields.take()?)));
        if let Some((counter, nonce)) = fields
            && (self.since + 1..=self.counter).contains(&u64::from_le_bytes(counter))
        {
            (self.nonce, self.since) = (nonce, self.counter);
        }
    }
}

/// What became of a datagram at the transmitter.
#[derive(Debug, PartialEq, Eq)]
pub enum Verdict<'a> {
    Genuine(&'a [u8]),
    Forged,
    Replayed,
    /// Its nonce is not current, and this challenge is to be sent back. A receiver's first datagrams are no replays.
    Challenged {
        reply: Vec<u8>,
        is_replay: bool,
    },
}

/// The transmitter's side.
pub struct Verifier {
    key: FeedbackKey,
    /// For each user, the nonce in use with its last counter, and the nonce that is on offer.
    users: Vec<((Nonce, u64), Nonce)>,
}

impl Verifier {
    pub fn new(key: FeedbackKey) -> Self {
        Self { key, users: (0..=u8::MAX).map(|_| ((fresh(), 0), fresh())).collect() }
    }

    pub fn check<'a>(&mut self, bytes: &'a [u8]) -> Verdict<'a> {
        let read = |mut fields: Fields<'a>| Some((fields.take()?, fields.take()?, fields.take()?, fields.0));
        let Some(([user], nonce, counter, datagram)) = self.key.open(SEALED, bytes).and_then(read) else {
            return Verdict::Forged;
        };
        let ((current, offered), number) = (&mut self.users[usize::from(user)], u64::from_le_bytes(counter));
        if nonce == *offered {
            *offered = fresh();
        } else if nonce != current.0 {
            return Verdict::Challenged {
                reply: self.key.seal(&[CHALLENGE, &counter, offered]),
                is_replay: nonce != [0; 8],
            };
        } else if number <= current.1 {
            return Verdict::Replayed;
        }
        *current = (nonce, number);
        Verdict::Genuine(datagram)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the first datagram that is accepted, and the challenge before it.
    fn connect(signer: &mut Signer, verifier: &mut Verifier) -> [Vec<u8>; 2] {
        let Verdict::Challenged { reply, .. } = verifier.check(&signer.seal(0, b"report")) else {
            panic!("no challenge")
        };
        signer.hear(&reply);
        let sealed = signer.seal(0, b"report");
        assert_eq!(verifier.check(&sealed), Verdict::Genuine(b"report"));
        [sealed, reply]
    }

    #[test]
    fn nothing_forged_or_replayed_is_accepted_across_restarts_of_either_end() {
        let [key, other] = [[1; 16], [2; 16]].map(|secret| FeedbackKey::new(&secret).unwrap());
        let (mut signer, mut verifier) = (Signer::new(key), Verifier::new(key));
        let [first, old_challenge] = connect(&mut signer, &mut verifier);
        assert_eq!(verifier.check(&first), Verdict::Replayed);
        assert_eq!(verifier.check(&Signer::new(other).seal(0, b"report")), Verdict::Forged);
        for at in 0..first.len() {
            let mut changed = signer.seal(0, b"report");
            changed[at] ^= 1;
            assert_eq!(verifier.check(&changed), Verdict::Forged);
        }
        connect(&mut Signer::new(key), &mut verifier);
        let mut restarted = Verifier::new(key);
        for verifier in [&mut verifier, &mut restarted] {
            assert!(matches!(verifier.check(&first), Verdict::Challenged { is_replay: true, .. }));
        }
        connect(&mut signer, &mut restarted);
        signer.hear(&old_challenge);
        assert_eq!(restarted.check(&signer.seal(0, b"report")), Verdict::Genuine(b"report"));
    }
}
