//! A likelihood that is given as text in R's syntax, for the front ends. Not public API.
//!
//! | file | job |
//! | --- | --- |
//! | `library` | the functions and distributions that a text may call |
//! | `translate` | from a text to the core's graph of operations |
//! | `model` | the model that runs that graph |

mod library;
mod model;
mod translate;

use serde::{Deserialize, Serialize};
use sgd_core::__private::tape::{Inputs, Node, Tape, Unary};
use translate::{MAX_OPERATIONS, Text, Translator, too_large};

use crate::Request;
use crate::error::{Error, Result, quoted};
use crate::formula::{Expr, constant};

/// What a text calls the response and the first linear predictor.
pub(crate) const RESPONSE: &str = "y";
const FIRST_PREDICTOR: &str = "eta";

/// The most linear predictors. A row's information has a number for each pair.
const MAX_PREDICTORS: usize = 32;

/// All that a model file or a worker needs to know of a [`TextLikelihood`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Definition {
    /// One row's log-likelihood, its derivative by `eta`, or both.
    pub loglik: Option<String>,
    pub score: Option<String>,
    /// The prediction, which is otherwise `eta`.
    pub mean: Option<String>,
    /// The names of the linear predictors after `eta`.
    pub predictors: Vec<String>,
    /// The starting values of some predictors.
    pub starts: Vec<(String, f64)>,
}

/// A number that a text needs of each row, which the formula's reader computes from the columns.
#[derive(Clone, Debug)]
pub(crate) struct RowInput {
    pub(crate) expr: Expr,
    /// Where the text first has it.
    pub(crate) place: String,
}

/// What a text needs of a table.
#[derive(Clone, Debug, Default)]
pub(crate) struct Needs {
    pub(crate) inputs: Vec<RowInput>,
    /// Where it uses the constant `pi`, if it does.
    pub(crate) use_of_pi: Option<String>,
}

/// A model whose formulas were given as text. It is serialised as its [`Definition`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "Definition", into = "Definition")]
pub struct TextLikelihood {
    definition: Definition,
    /// The names of all linear predictors, and where they start.
    predictors: Vec<String>,
    starts: Vec<f64>,
    needs: Needs,
    /// The log-likelihood, the scores, and the lower triangle of the information by rows.
    terms: Tape,
    /// The prediction, and its first and second derivatives by `eta`.
    mean: Tape,
    /// The parts that may not be finite for a row, whatever its predictors, and the words for each.
    suspects: Tape,
    suspect_names: Vec<String>,
    may_have_corner: bool,
}

impl TextLikelihood {
    /// The name that output and model files show.
    pub const NAME: &str = "loglik";

    /// Refuses a text with a mistake, by its place.
    pub fn new(definition: Definition) -> Result<Self> {
        let predictors = definition.checked_predictors()?;
        let mut translator = Translator::default();
        let terms = definition.terms(&mut translator, &predictors)?;
        let mean = match &definition.mean {
            Some(text) => translator.text(&Text { role: "the mean", text, has_rows: false }, &predictors)?,
            None => translator.graph.lane(0),
        };
        let Translator { mut graph, inputs, suspects, use_of_pi } = translator;
        let (suspects, suspect_names): (Vec<_>, _) = suspects.into_iter().unzip();
        let slope = graph.derivative(mean, 0);
        let bend = graph.derivative(slope, 0);
        Ok(Self {
            starts: definition.starts(&predictors)?,
            may_have_corner: graph.may_have_corner(&terms[..2]),
            terms: Tape::new(&mut graph, &terms),
            mean: Tape::new(&mut graph, &[mean, slope, bend]),
            suspects: Tape::new(&mut graph, &suspects),
            suspect_names,
            needs: Needs { inputs, use_of_pi },
            predictors,
            definition,
        })
    }

    pub fn definition(&self) -> &Definition {
        &self.definition
    }

    /// A request that also reads the columns that the text uses. Each row's numbers then go to [`respond`](Self::respond).
    pub fn reading(&self, request: Request) -> Request {
        Request { needs: self.needs.clone(), ..request }
    }

    /// The model's view of a row's response and inputs.
    pub fn respond(numbers: &[f64]) -> Inputs {
        Inputs::from_slice(numbers)
    }
}

impl Definition {
    fn checked_predictors(&self) -> Result<Vec<String>> {
        let refuse = |problem: String| Err(Error::Likelihood(problem));
        let mut all = vec![FIRST_PREDICTOR.to_owned()];
        for name in &self.predictors {
            if all.contains(name) || name == RESPONSE || constant(name).is_some() {
                return refuse(format!(
                    "{} has a meaning already, so a further predictor needs another name",
                    quoted(name)
                ));
            }
            if all.len() == MAX_PREDICTORS {
                return refuse(format!("a likelihood as text may have {MAX_PREDICTORS} predictors"));
            }
            all.push(name.clone());
        }
        if self.score.is_some() && all.len() > 1 {
            return refuse("a score is for one predictor; with several, give the log-likelihood alone".into());
        }
        Ok(all)
    }

    /// It stops at the last predictor that has a value of its own.
    fn starts(&self, predictors: &[String]) -> Result<Vec<f64>> {
        let mut starts = Vec::new();
        for (name, value) in &self.starts {
            let Some(lane) = predictors.iter().position(|own| own == name) else {
                let known = predictors.join(", ");
                return Err(Error::Likelihood(format!(
                    "there is no predictor {} to start; there are {known}",
                    quoted(name)
                )));
            };
            if !value.is_finite() {
                return Err(Error::Likelihood(format!("the start of {} is {value}, but must be finite", quoted(name))));
            }
            starts.resize(starts.len().max(lane + 1), 0.0);
            starts[lane] = *value;
        }
        Ok(starts)
    }

    /// The outputs of [`TextLikelihood::terms`]. Without a log-likelihood the first is NaN.
    fn terms(&self, translator: &mut Translator, predictors: &[String]) -> Result<Vec<Node>> {
        let [loglik, score] = [("the log-likelihood", &self.loglik), ("the score", &self.score)]
            .map(|(role, text)| text.as_ref().map(|text| Text { role, text, has_rows: true }));
        let mut translate =
            |text: &Option<Text<'_>>| text.as_ref().map(|text| translator.text(text, predictors)).transpose();
        let (value, given_score) = (translate(&loglik)?, translate(&score)?);
        let Some((text, given)) = loglik.zip(value).or(score.zip(given_score)) else {
            return Err(Error::Likelihood("a likelihood as text needs a log-likelihood or a score".into()));
        };
        let graph = &mut translator.graph;
        if let Some((_, idle)) = predictors.iter().enumerate().find(|&(lane, _)| !graph.depends_on(given, lane)) {
            return Err(text.mistake(format!("its value does not depend on the predictor {}", quoted(idle))));
        }
        let mut outputs = vec![value.unwrap_or_else(|| graph.constant(f64::NAN))];
        outputs.extend((0..predictors.len()).map(|lane| given_score.unwrap_or_else(|| graph.derivative(given, lane))));
        for (row, column) in (0..predictors.len()).flat_map(|row| (0..=row).map(move |column| (row, column))) {
            if graph.size() > MAX_OPERATIONS {
                return Err(too_large(&text));
            }
            let bend = graph.derivative(outputs[1 + row], column);
            outputs.push(graph.unary(Unary::Negate, bend));
        }
        Ok(outputs)
    }
}

impl TryFrom<Definition> for TextLikelihood {
    type Error = Error;

    fn try_from(definition: Definition) -> Result<Self> {
        Self::new(definition)
    }
}

impl From<TextLikelihood> for Definition {
    fn from(model: TextLikelihood) -> Self {
        model.definition
    }
}
