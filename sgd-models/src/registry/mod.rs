//! The built-in models by name, for this workspace's front ends. Not public API.
//!
//! A model's own file implements `Builtin`, and one line here registers it. The command's `--model` values, the
//! model's own flags, their help and completions, and [`Family::inverse_link`](crate::Family::inverse_link) all
//! follow from that.

mod catalogue;
mod entry;
mod means;
mod response;
mod specification;

pub use catalogue::Registry;
pub use entry::{Entry, Fallback, Intervals, Parameter, ParameterKind, SurvivalFunction, Tails};
pub use means::Means;
pub use response::{Response, ResponseKind};
use sgd_core::{Error, Likelihood, Portable, Sample};
pub use specification::{Specification, Value};

use crate::{Baseline, Family};

macro_rules! register {
    ($($Model:ty,)*) => {
        /// Every built-in model, in the order that help lists them.
        pub static ENTRIES: &[Entry] = &[$(<$Model>::ENTRY),*];

        fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
            $(if specification.entry().name == <$Model>::ENTRY.name {
                return <$Model as Builtin>::build(specification, visitor);
            })*
            unreachable!("a specification is only made from a registered entry")
        }
    };
}

register! {
    crate::Gaussian,
    crate::Binomial,
    crate::Poisson,
    crate::glm::QuasiPoisson,
    crate::glm::QuasiBinomial,
    crate::Gamma,
    crate::InverseGaussian,
    crate::Tweedie,
    crate::NegativeBinomial,
    crate::ZeroInflatedPoisson,
    crate::Multinomial,
    crate::Ordinal,
    crate::MultiGaussian,
    crate::Cox,
    crate::Weibull,
    crate::LogNormal,
    crate::Huber,
    crate::Bisquare,
    crate::Quantile,
    crate::Hinge,
}

/// The built-in model of this name.
pub fn find(name: &str) -> Option<&'static Entry> {
    Registry::default().find(name)
}

/// Hands a visitor the model that a file records. It is `None` if the record is incomplete, or does not suit this many linear predictors.
pub fn rebuild<V: Visitor>(entry: &'static Entry, family: &Family, predictors: usize, visitor: V) -> Option<V::Output> {
    Some(Specification::of_family(entry, family, predictors)?.build(visitor))
}

/// A model that can be asked for by name.
pub(crate) trait Builtin {
    /// What is known of it without its type.
    const ENTRY: Entry;

    /// Makes the model and hands it to the visitor.
    ///
    /// Each type handed over is compiled once for each precision. So only a family's commonest link gets a type of its
    /// own, whose loops vectorise, and the others share [`StandardLink`](crate::link::StandardLink).
    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output;
}

/// Computes a fitted model's baseline hazard from its rows.
pub type FindBaseline<M> = fn(&M, &Sample<'_, <M as Likelihood>::Observation>) -> Result<Baseline, Error>;

/// Receives a model whose type is only known at run time.
pub trait Visitor: Sized {
    /// What it makes of the model.
    type Output;

    /// Receives a model, with the way to its baseline hazard if it has one.
    fn visit_with<M>(self, model: M, baseline: Option<FindBaseline<M>>) -> Self::Output
    where
        M: Likelihood<Observation: Response> + Portable + 'static;

    /// Receives a model that has no baseline hazard.
    fn visit<M: Likelihood<Observation: Response> + Portable + 'static>(self, model: M) -> Self::Output {
        self.visit_with(model, None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The means that the model itself gives, with every linear predictor at this value.
    struct OwnMeans(usize, f64);

    impl Visitor for OwnMeans {
        type Output = Vec<f64>;

        fn visit_with<M: Likelihood>(self, model: M, _: Option<FindBaseline<M>>) -> Vec<f64> {
            model.means(&vec![self.1; self.0])
        }
    }

    #[test]
    fn each_record_predicts_as_the_model_that_it_was_made_from() {
        for entry in ENTRIES {
            let (labels, predictors) = match entry.response {
                ResponseKind::Class => (3, 2),
                ResponseKind::Numbers => (2, 2),
                _ => (2, entry.predictors.len().max(1)),
            };
            for link in entry.links.iter().copied().map(Some).chain([None]) {
                let labels = (0..labels).map(|label| label.to_string()).collect();
                let specification = Specification::new(entry).with_link(link).with_labels(labels);
                let estimates = (entry.response == ResponseKind::Ordered).then(|| vec![0.0]);
                let recorded =
                    crate::Family { estimates, ..specification.family(None) }.inverse_link(&vec![0.3; predictors]);
                assert_eq!(recorded, Some(specification.build(OwnMeans(predictors, 0.3))), "{} {link:?}", entry.name);
            }
        }
    }

    #[test]
    fn a_record_that_is_incomplete_or_has_other_predictors_predicts_nothing() {
        let classes = Some(vec![String::new(); 3]);
        for (family, predictors) in [
            (Family::new("poisson"), 1),
            (Family::new("ordinal"), 1),
            (Family::new("multinomial"), 2),
            (Family { classes, ..Family::new("multinomial") }, 1),
            (Family::new("huber"), 2),
            (Family::new("zero-inflated-poisson"), 1),
            (Family::new("cox"), 0),
        ] {
            assert_eq!(family.inverse_link(&vec![0.3; predictors]), None, "{}", family.name);
        }
    }

    #[test]
    fn an_ordinal_record_predicts_with_its_own_cut_points() {
        let family = crate::Family { estimates: Some(vec![3_f64.ln()]), ..crate::Family::new("ordinal") };
        let lowest = family.inverse_link(&[0.0]).unwrap()[0];
        assert!((lowest - 0.75).abs() < 1e-12, "{lowest}");
    }

    #[test]
    fn no_name_is_registered_twice() {
        for entry in ENTRIES {
            assert!(std::ptr::eq(find(entry.name).unwrap(), entry), "{}", entry.name);
        }
    }
}
