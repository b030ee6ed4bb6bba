//! The live dashboard's terminal and keys.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use linewave::{Interrupt, Run, Status};
use ratatui::DefaultTerminal;
use ratatui::crossterm::cursor;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers};

use super::panels;
use super::trend::Trend;

const REDRAW: Duration = Duration::from_millis(100);
/// Keys are read at least this often.
const POLL: Duration = Duration::from_millis(25);

static IS_SHOWN: AtomicBool = AtomicBool::new(false);

/// Restores the terminal however the dashboard ends.
struct Screen(DefaultTerminal);

impl Drop for Screen {
    fn drop(&mut self) {
        restore_terminal();
    }
}

/// Gives the terminal back, and returns whether the dashboard had it.
pub fn restore_terminal() -> bool {
    let was_shown = IS_SHOWN.swap(false, Ordering::SeqCst);
    if was_shown {
        let _ = ratatui::crossterm::execute!(io::stdout(), cursor::Show);
        let _ = ratatui::try_restore();
    }
    was_shown
}

/// Shows the run until it has ended.
pub fn show(run: &mut Run, interrupt: &Interrupt) -> io::Result<()> {
    #[cfg(unix)]
    let _held = super::held_stderr::HeldStderr::hold();
    let mut screen = Screen(ratatui::try_init()?);
    IS_SHOWN.store(true, Ordering::SeqCst);
    let mut trend = Trend::default();
    let mut next_redraw = Instant::now();
    while let Some(status) = run.next_status(POLL) {
        trend.add(&status);
        if Instant::now() >= next_redraw {
            next_redraw = Instant::now() + REDRAW;
            screen.0.draw(|frame| panels::draw(frame, &status, &trend))?;
        }
        // A terminal that has closed sends an interrupt, and then has no keys to read.
        if !interrupt.is_requested()
            && event::poll(Duration::ZERO)?
            && let Event::Key(key) = event::read()?
        {
            obey(key, run, &status, &mut trend);
        }
    }
    Ok(())
}

fn obey(key: KeyEvent, run: &mut Run, status: &Status, trend: &mut Trend) {
    let snr_db = status.simulated_snr_db.unwrap_or_default();
    match key.code {
        _ if key.kind == KeyEventKind::Release => {}
        KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => run.stop(),
        KeyCode::Char('q' | 'Q') | KeyCode::Esc => run.stop(),
        KeyCode::Char('+' | '=') | KeyCode::Up => run.set_snr_db(snr_db + 1.0),
        KeyCode::Char('-' | '_') | KeyCode::Down => run.set_snr_db(snr_db - 1.0),
        KeyCode::Char('r' | 'R') => {
            run.reset_counts();
            *trend = Trend::default();
        }
        _ => {}
    }
}
