//! Fills in and checks the antenna counts of a scheme.

use super::options::SchemeConfig;
use crate::error::{Result, require, require_range};

/// The most transmit antennas of any scheme.
const MAX_TRANSMIT_ANTENNAS: usize = 128;
/// The most antennas at one receiver.
pub const MAX_RECEIVE_ANTENNAS: usize = 16;

/// The most users of a multi-user scheme.
const MAX_USERS: usize = 63;

impl SchemeConfig {
    /// Fills in missing antenna counts from the scheme's defaults, checks them, and returns `(tx, rx)`.
    pub(crate) fn antennas_or(&mut self, tx: usize, rx: usize) -> Result<(usize, usize)> {
        let (tx, rx) = (*self.tx.get_or_insert(tx), *self.rx.get_or_insert(rx));
        require_range("`rx`", rx, 1, MAX_RECEIVE_ANTENNAS)?;
        require_range("`tx`", tx, 1, MAX_TRANSMIT_ANTENNAS)?;
        Ok((tx, rx))
    }

    /// Fills in, checks and returns the numbers of users, transmit antennas, and receive antennas at each user.
    pub(crate) fn users_and_antennas(&mut self) -> Result<(usize, usize, usize)> {
        let users = *self.users.get_or_insert(2);
        require_range("`users`", users, 1, MAX_USERS)?;
        let (tx, rx) = self.antennas_or(2 * users, 2)?;
        require!(tx >= users, "{} needs an antenna for each user, but `tx` is {tx} and `users` is {users}", self.name);
        Ok((users, tx, rx))
    }

    /// Returns an error if an antenna count is too low for the scheme.
    pub(crate) fn require_at_least(&self, flag: &str, count: usize, least: usize) -> Result<()> {
        require!(count >= least, "{flag} must be at least {least} for {}, not {count}", self.name);
        Ok(())
    }

    /// Returns an error if an antenna count was given and is not among those allowed.
    pub(crate) fn require_among(&self, flag: &str, given: Option<usize>, allowed: &[usize]) -> Result<()> {
        let Some(given) = given else { return Ok(()) };
        let choice = if allowed.len() > 1 { "one of " } else { "" };
        let list = crate::support::named::list(allowed);
        require!(allowed.contains(&given), "{flag} must be {choice}{list} for {}, not {given}", self.name);
        Ok(())
    }
}
