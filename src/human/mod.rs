//! Figures, names and tables, worded for people.

mod cause;
mod figures;
mod printable;
mod spelling;
mod table;

pub use cause::root_cause;
pub use figures::{
    amount, count, figure, fine_percent, listed, percent, relative, short_span, span, tallies,
    tenths, whole,
};
pub use printable::printable;
pub use spelling::{nearest, suggestion};
pub use table::table;
