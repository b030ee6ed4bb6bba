//! What a job's thread tells Python.

use linewave::Result;

use crate::frame::Frame;

pub enum Event {
    /// What is being worked on, and the share of the whole that is done.
    Progress(String, f64),
    /// A live run's settings have been accepted. Its first frames may come before this.
    Started,
    Status(String),
    Frame(Box<Frame>),
    Task(String),
    Cancel,
    /// The points as a JSON array, with the plot's title, x label and quantity.
    Curves(String, [String; 3]),
    Summary(String),
    End(Result<()>),
}
