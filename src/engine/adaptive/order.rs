//! The order of jobs within a priority: by their teams' shares, and then by value for room times
//! time.

use crate::engine::{
    forecast::Forecast,
    model::{Profile, Time, WeightedUsage},
    tuning::{CLEARLY_BETTER, PRICE_EXPONENT, STARVING},
};

#[derive(Debug, Clone, Copy)]
pub struct Urgency {
    pub usage: WeightedUsage,
    /// Within a team, the highest goes first.
    pub merit: f64,
    /// 1, until the job has waited far longer than jobs run. It is a factor of the merit.
    pub ageing: f64,
    /// How long the job should run.
    pub seconds: f64,
}

impl Urgency {
    /// For a job of this value per hour.
    pub fn of(
        value: f64,
        usage: WeightedUsage,
        profile: &Profile,
        waiting_since: Time,
        forecast: &Forecast,
        now: Time,
    ) -> Self {
        let waited = now.seconds_since(waiting_since);
        let ageing = 1.0 + (waited / (STARVING * forecast.mean_run_seconds(now))).powi(4);
        let room = profile.price.0.max(f64::EPSILON).powf(PRICE_EXPONENT);
        let seconds = forecast.guess(profile, now).seconds;
        Self { usage, merit: value / (room * seconds) * ageing, ageing, seconds }
    }

    /// Room has idled for it, so only a job that is clearly better goes first.
    pub fn holding_a_reservation(self) -> Self {
        let usage = WeightedUsage { level: self.usage.level / CLEARLY_BETTER, ..self.usage };
        Self { usage, merit: CLEARLY_BETTER * self.merit, ..self }
    }
}
