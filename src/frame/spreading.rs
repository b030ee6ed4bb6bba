//! Spreads codewords over the band, for a scheme whose slots are subcarriers.
//!
//! The grid of an OFDM frame has n symbols for each codeword of a subcarrier. Let there be D subcarriers, and q = D / n.
//! Spreading exchanges slot s of subcarrier u q + r with slot u of subcarrier s q + r. A codeword then lies in one OFDM
//! symbol, on n subcarriers that are q apart. A second exchange undoes the first.

use crate::dsp::lanes::LANES;
use crate::dsp::matrices::Matrices;

/// Exchanges the slots of a grid of `subcarriers`. The items of each run of 16 subcarriers follow one another.
pub fn exchange_slots(grid: &mut Matrices, subcarriers: usize) {
    let slots = grid.columns();
    let spacing = subcarriers / slots;
    let times = grid.items() / (subcarriers / LANES);
    let size = grid.rows() * slots;
    let entries = grid.entries_mut();
    for subcarrier in 0..subcarriers {
        let part = subcarrier / spacing;
        for slot in 0..part {
            let partner = slot * spacing + subcarrier % spacing;
            for row_start in (0..times * size).step_by(slots) {
                let own = subcarrier / LANES * times * size + row_start + slot;
                let other = partner / LANES * times * size + row_start + part;
                let values = [entries[own].lane(subcarrier % LANES), entries[other].lane(partner % LANES)];
                entries[own].set_lane(subcarrier % LANES, values[1]);
                entries[other].set_lane(partner % LANES, values[0]);
            }
        }
    }
}

/// Turns each subcarrier's channel, which is one column, into a column for each slot of its codewords.
pub fn spread_gains(gains: &mut Matrices, subcarriers: usize, slots: usize) {
    let count = gains.entries().len();
    gains.reshape(gains.items(), gains.rows(), slots);
    let entries = gains.entries_mut();
    for entry in (0..count * slots).rev() {
        entries[entry] = entries[entry / slots];
    }
    exchange_slots(gains, subcarriers);
}
