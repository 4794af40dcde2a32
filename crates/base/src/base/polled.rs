//! Stops a library's long reading or writing, which knows no [`Context`].

use std::io::{self, Read, Seek, SeekFrom, Write};

use super::Context;

/// A reader or a writer that fails once the work should stop.
pub struct Polled<'a, T>(pub T, pub &'a Context);

impl<T> Polled<'_, T> {
    fn inner(&mut self) -> io::Result<&mut T> {
        self.1.poll().map(|()| &mut self.0).map_err(|_| io::ErrorKind::Other.into())
    }
}

impl<T: Read> Read for Polled<'_, T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.inner()?.read(buffer)
    }
}

impl<T: Write> Write for Polled<'_, T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.inner()?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl<T: Seek> Seek for Polled<'_, T> {
    fn seek(&mut self, place: SeekFrom) -> io::Result<u64> {
        self.0.seek(place)
    }
}
