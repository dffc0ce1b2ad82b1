//! Waiting for another thread without the GIL, and with an ear for Ctrl-C.

use std::{
    sync::mpsc::{Receiver, RecvTimeoutError, channel},
    time::Duration,
};

use pyo3::prelude::*;

use crate::errors::exception;

const SIGNAL_POLL: Duration = Duration::from_millis(50);

/// `None` if the sender is gone.
pub(crate) fn wait<T: Send>(py: Python, mut receiver: Receiver<T>) -> PyResult<Option<T>> {
    loop {
        let received;
        (received, receiver) = py.detach(move || (receiver.recv_timeout(SIGNAL_POLL), receiver));
        match received {
            Err(RecvTimeoutError::Timeout) => py.check_signals()?,
            received => return Ok(received.ok()),
        }
    }
}

/// Runs `work` on a thread of its own, which Ctrl-C leaves to finish unheard.
pub(crate) fn in_background<T: Send + 'static>(py: Python, work: impl FnOnce() -> T + Send + 'static) -> PyResult<T> {
    let (sender, receiver) = channel();
    spawn(move || drop(sender.send(work())))?;
    wait(py, receiver)?.ok_or_else(stopped)
}

pub(crate) fn spawn(work: impl FnOnce() + Send + 'static) -> PyResult<()> {
    let spawned = std::thread::Builder::new().name("strnn".into()).spawn(work);
    spawned.map(drop).map_err(|cause| exception("ResourceError", format!("cannot start a thread: {cause}")))
}

pub(crate) fn stopped() -> PyErr {
    exception("Error", "the engine's thread stopped; please report this with what it printed")
}
