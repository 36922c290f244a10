//! From a model's name to its type.

use sgd_core::{Dataset, Fit, Likelihood, Scalar, Sgd};
use sgd_data::{Design, Outcome};
use sgd_models::link::{Log, StandardLink};
use sgd_models::{self as models, Baseline, Cox, Family, Survival};

use crate::arguments::{Link, Model, ModelName as Name, Precision, Ties, spelling};
use crate::failure::{Result, usage};

/// What a command needs besides the model itself.
pub struct Kit<M: Likelihood, T: Scalar> {
    pub sgd: Sgd<M>,
    pub respond: fn(&[f64]) -> M::Observation,
    pub baseline: FindBaseline<M, T>,
}

type FindBaseline<M, T> = fn(
    &Fit<M, T>,
    &Dataset<'_, T, <M as Likelihood>::Observation>,
) -> std::result::Result<Option<Baseline>, sgd_core::Error>;

/// A command's work, for any model and precision.
pub trait Job {
    type Output;

    fn run<M: Likelihood, T: Scalar>(self, kit: Kit<M, T>) -> Result<Self::Output>;
}

fn kit<M: Likelihood, T: Scalar>(sgd: Sgd<M>, respond: fn(&[f64]) -> M::Observation) -> Kit<M, T> {
    Kit { sgd, respond, baseline: |_, _| Ok(None) }
}

fn scalar<M: sgd_core::Model<Response = f64>, T: Scalar>(model: M) -> Kit<M, T> {
    kit(Sgd::new(model), |y| y[0])
}

impl Model {
    /// Refuses options that belong to another model.
    pub fn check(&self) -> Result<()> {
        let options = [
            ("--power", self.power.is_some(), Name::Tweedie),
            ("--theta", self.theta.is_some(), Name::NegativeBinomial),
            ("--threshold", self.threshold.is_some(), Name::Huber),
            ("--tau", self.tau.is_some(), Name::Quantile),
            ("--ties", self.ties.is_some(), Name::Cox),
            ("--symmetric", self.symmetric, Name::Multinomial),
        ];
        if let Some((flag, _, owner)) = options.into_iter().find(|&(_, is_given, owner)| is_given && owner != self.name)
        {
            return usage(format!("{flag} belongs to --model {}", spelling(owner)));
        }
        let is_binomial = matches!(self.name, Name::Binomial | Name::QuasiBinomial);
        match self.link {
            Some(link)
                if self.link().is_none()
                    || (if is_binomial {
                        matches!(link, Link::Inverse | Link::InverseSquare)
                    } else {
                        matches!(link, Link::Logit | Link::Probit | Link::Cloglog)
                    }) =>
            {
                usage(format!("--model {} does not take --link {}", spelling(self.name), spelling(link)))
            }
            _ => Ok(()),
        }
    }

    pub fn outcome(&self) -> Outcome {
        match self.name {
            Name::Binomial | Name::QuasiBinomial | Name::Hinge => Outcome::Binary,
            Name::Multinomial => Outcome::Class,
            Name::MultiGaussian => Outcome::Numbers,
            Name::Cox => Outcome::Survival,
            _ => Outcome::Number,
        }
    }

    pub fn default_alpha(&self) -> f64 {
        if self.name == Name::Hinge { 0.0 } else { 1.0 }
    }

    /// `None` unless the model is a GLM.
    fn link(&self) -> Option<StandardLink> {
        let usual = match self.name {
            Name::Gaussian => Link::Identity,
            Name::Binomial | Name::QuasiBinomial => Link::Logit,
            Name::Poisson | Name::QuasiPoisson | Name::Tweedie | Name::NegativeBinomial => Link::Log,
            Name::Gamma => Link::Inverse,
            Name::InverseGaussian => Link::InverseSquare,
            _ => return None,
        };
        Some(match self.link.unwrap_or(usual) {
            Link::Identity => StandardLink::Identity,
            Link::Log => StandardLink::Log,
            Link::Logit => StandardLink::Logit,
            Link::Probit => StandardLink::Probit,
            Link::Cloglog => StandardLink::Cloglog,
            Link::Inverse => StandardLink::Inverse,
            Link::InverseSquare => StandardLink::InverseSquare,
            Link::Sqrt => StandardLink::Sqrt,
        })
    }

    fn ties(&self) -> models::Ties {
        if self.ties == Some(Ties::Breslow) { models::Ties::Breslow } else { models::Ties::Efron }
    }

    fn tau(&self) -> f64 {
        self.tau.unwrap_or(0.5)
    }

    /// The model as its file records it.
    pub fn family(&self, design: &Design, nuisance: Option<(&str, f64)>, baseline: Option<Baseline>) -> Family {
        let mut family = Family::new(spelling(self.name));
        let estimated =
            nuisance.map(|(_, value)| if self.name == Name::Huber { models::Huber::TUNING * value } else { value });
        family.link = self.link();
        family.parameter = estimated
            .or(self.power)
            .or(self.theta)
            .or(self.threshold)
            .or((self.name == Name::Quantile).then(|| self.tau()));
        family.classes = match self.outcome() {
            Outcome::Binary | Outcome::Class => {
                Some(design.classes().map_or_else(|| vec!["0".into(), "1".into()], <[String]>::to_vec))
            }
            _ => None,
        };
        (family.ties, family.baseline) = ((self.name == Name::Cox).then(|| self.ties()), baseline);
        family
    }

    pub fn dispatch<J: Job>(&self, design: &Design, precision: Precision, job: J) -> Result<J::Output> {
        if precision == Precision::F32 {
            self.dispatch_in::<f32, J>(design, job)
        } else {
            self.dispatch_in::<f64, J>(design, job)
        }
    }

    /// The commonest links get a type of their own, whose loops vectorise.
    fn dispatch_in<T: Scalar, J: Job>(&self, design: &Design, job: J) -> Result<J::Output> {
        let (quasi, link) = (
            matches!(self.name, Name::QuasiBinomial | Name::QuasiPoisson),
            self.link().unwrap_or(StandardLink::Identity),
        );
        let negative_binomial = self
            .theta
            .map_or(models::NegativeBinomial::new(), |theta| models::NegativeBinomial::new().with_theta(theta));
        match (self.name, link) {
            (Name::Gaussian, StandardLink::Identity) => job.run::<_, T>(scalar(models::Gaussian::new())),
            (Name::Gaussian, _) => job.run::<_, T>(scalar(models::Gaussian::new().with_link(link))),
            (Name::Binomial | Name::QuasiBinomial, StandardLink::Logit) => {
                job.run::<_, T>(scalar(models::Binomial::new().quasi(quasi)))
            }
            (Name::Binomial | Name::QuasiBinomial, _) => {
                job.run::<_, T>(scalar(models::Binomial::new().quasi(quasi).with_link(link)))
            }
            (Name::Poisson | Name::QuasiPoisson, StandardLink::Log) => {
                job.run::<_, T>(scalar(models::Poisson::new().quasi(quasi)))
            }
            (Name::Poisson | Name::QuasiPoisson, _) => {
                job.run::<_, T>(scalar(models::Poisson::new().quasi(quasi).with_link(link)))
            }
            (Name::Gamma, StandardLink::Log) => job.run::<_, T>(scalar(models::Gamma::new().with_link(Log))),
            (Name::Gamma, _) => job.run::<_, T>(scalar(models::Gamma::new().with_link(link))),
            (Name::InverseGaussian, _) => job.run::<_, T>(scalar(models::InverseGaussian::new().with_link(link))),
            (Name::Tweedie, _) => {
                job.run::<_, T>(scalar(models::Tweedie::new(self.power.unwrap_or(f64::NAN)).with_link(link)))
            }
            (Name::NegativeBinomial, _) => job.run::<_, T>(scalar(negative_binomial.with_link(link))),
            (Name::Huber, _) => {
                job.run::<_, T>(scalar(self.threshold.map_or(models::Huber::new(), models::Huber::with_threshold)))
            }
            (Name::Quantile, _) => job.run::<_, T>(scalar(models::Quantile::new(self.tau()))),
            (Name::Hinge, _) => job.run::<_, T>(scalar(models::Hinge::new())),
            (Name::Multinomial, _) => {
                let model = models::Multinomial::new(design.classes().unwrap_or_default()).symmetric(self.symmetric);
                job.run::<_, T>(kit(Sgd::vector(model), |y| y[0] as usize))
            }
            (Name::MultiGaussian, _) => {
                job.run::<_, T>(kit(Sgd::vector(models::MultiGaussian::new(design.response_names())), <[f64]>::to_vec))
            }
            (Name::Cox, _) => job.run::<_, T>(Kit {
                sgd: Sgd::new(Cox::new().with_ties(self.ties())),
                respond: |y| Survival::new(y[1], y[2] == 1.0).with_start(y[0]).with_stratum(y[3] as u32),
                baseline: |fit, data| fit.inspect(data, |sample| fit.model().baseline(sample))?.map(Some),
            }),
        }
    }
}
