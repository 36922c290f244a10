//! `sgd random-effects`: each level's effects as CSV.

use sgd_analysis::{Analysis, LevelTable, ModelFile};

use crate::arguments::RandomEffects;
use crate::csv::{cell, numbers};
use crate::failure::{DONE, Result, print};

pub fn run(arguments: &RandomEffects) -> Result<u8> {
    let tables = Analysis::from(ModelFile::load(&arguments.model)?).random_effects()?;
    let mut text = "group,effect,level,estimate,std_error\n".to_owned();
    for LevelTable { group, effect, levels, estimates, std_errors } in &tables {
        let (group, effect) = (cell(group), cell(effect));
        for (level, (&estimate, &error)) in levels.iter().zip(estimates.iter().zip(std_errors)) {
            text += &format!("{group},{effect},{},{}\n", cell(level), numbers(&[estimate, error]));
        }
    }
    print(|out| out.write_all(text.as_bytes())).map(|()| DONE)
}
