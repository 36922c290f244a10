//! What every command does around its fit: opening the input, and writing the files asked for.

use std::path::Path;

use sgd_data::{Format, Input, Request};

use crate::arguments::{self, Common, Decimal};
use crate::failure::{Failure, Result, usage};
use crate::interrupt;
use crate::progress::Bar;
use crate::tuning::set;

impl arguments::Input {
    pub fn is_piped(&self) -> bool {
        self.data.iter().any(|path| path == Path::new("-"))
    }

    pub fn open(&self, bar: &Bar) -> Result<Input> {
        let input = match (self.is_piped(), self.data.len()) {
            (true, 1) => Input::reader("standard input", interrupt::standard_input()),
            (true, _) => return usage("standard input cannot be mixed with files"),
            (false, _) => Input::files(&self.data),
        };
        let format = self.format.map(|format| match format {
            arguments::Format::Csv => Format::Delimited,
            arguments::Format::Parquet => Format::Parquet,
            arguments::Format::Libsvm => Format::Libsvm,
        });
        let input =
            set(set(set(input, format, Input::format), self.memory, Input::memory), self.delimiter, Input::delimiter);
        let input = set(
            set(input, self.decimal.map(|mark| mark == Decimal::Comma), Input::decimal_comma),
            self.encoding.clone(),
            Input::encoding,
        );
        let input = set(set(input, self.skip, Input::skip_lines), self.na.clone(), Input::missing);
        let input = set(
            set(input, self.index_base.map(|base| base == 0), Input::zero_based),
            self.columns.map(|columns| columns as usize),
            Input::columns,
        );
        let size = self
            .data
            .iter()
            .map(|path| path.metadata().ok().filter(|file| file.is_file()).map(|file| file.len()))
            .sum();
        Ok(input.on_progress(bar.reading(size)))
    }
}

impl Common {
    /// Finds mistakes before any time is spent, above all an output that would replace an input.
    pub fn check(&self) -> Result<()> {
        self.model.check()?;
        self.solver.check()?;
        let real = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
        let mut taken: Vec<_> = self.input.data.iter().map(|path| real(path)).collect();
        for output in self.save.iter().chain(&self.plot) {
            if taken.contains(&real(output)) {
                return usage(format!("{} is both written to and used for something else", output.display()));
            }
            if output.is_dir() || !real(output).is_some_and(|path| path.parent().is_some_and(Path::is_dir)) {
                return Err(Failure::Data(format!(
                    "{} cannot be written: it is a folder, or its folder does not exist",
                    output.display()
                )));
            }
            taken.push(real(output));
        }
        match &self.plot {
            Some(file) if file.extension().is_some_and(|extension| !extension.eq_ignore_ascii_case("svg")) => {
                usage("--plot writes SVG; give it a name that ends in .svg")
            }
            _ => Ok(()),
        }
    }

    pub fn request(&self) -> Result<Request> {
        let request =
            self.model.formula.as_deref().map(str::parse).transpose()?.map_or_else(Request::default, Request::new);
        Ok(set(
            request.outcome(self.model.outcome()).intercept(!self.model.no_intercept),
            self.model.weights.clone(),
            Request::weights,
        ))
    }
}

/// Does every step even if one fails, so that a full disk does not cost the printed results, nor a closed
/// pipe the saved model. Returns the first failure that matters.
pub fn all_of(steps: [Result<()>; 3]) -> Result<()> {
    let mut failures: Vec<Failure> = steps.into_iter().filter_map(Result::err).collect();
    failures.sort_by_key(|failure| matches!(failure, Failure::ClosedPipe));
    failures.into_iter().next().map_or(Ok(()), Err)
}
