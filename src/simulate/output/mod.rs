//! What a simulation found, in words and charts: for the terminal, and as a page of HTML.

pub mod answer_text;
pub mod html;
pub mod notes;
pub mod policy_text;
pub mod pooling_text;
pub mod text;
