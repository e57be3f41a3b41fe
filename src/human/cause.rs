use std::error::Error;

/// kube wraps an error in several that say little, such as "client error (Connect)".
pub fn root_cause(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
