//! Replays a trace through Stowage and through models of kube-scheduler, and compares them.
