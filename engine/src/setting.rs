//! The settings that messages advise, each under the name that its caller knows.

use std::fmt;

/// Who uses the library. It decides how [`Error::message_for`](crate::Error::message_for) names a setting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Caller {
    /// A Rust program, which knows fields and functions.
    #[default]
    Rust,
    /// The `strnn` command, which knows flags.
    Command,
    /// The Python package, which knows arguments.
    Python,
}

macro_rules! settings {
    ($($setting:ident => $rust:literal, $command:literal, $python:literal;)*) => {
        /// Something that a caller can set or call. It displays under its Rust name.
        #[derive(Clone, Copy)]
        pub(crate) enum Setting {
            $($setting,)*
        }

        impl Setting {
            const ALL: &[Self] = &[$(Self::$setting,)*];

            fn name(self, caller: Caller) -> &'static str {
                match (self, caller) {
                    $(
                        (Self::$setting, Caller::Rust) => $rust,
                        (Self::$setting, Caller::Command) => $command,
                        (Self::$setting, Caller::Python) => $python,
                    )*
                }
            }
        }
    };
}

settings! {
    Calibrate => "`Converter::calibrate`", "--calibrate", "calibrate=";
    Checked => "`Protocol::Checked`", "--protocol checked", "protocol=\"checked\"";
    Convert => "`Converter`", "`strnn convert`", "strnn.convert()";
    CropFraction => "`ConvertOptions::crop_fraction`", "--crop-fraction", "crop_fraction=";
    DealerClient => "`Dealer::Client`", "--dealer client", "dealer=\"client\"";
    DealerService => "`Dealer::Service`", "--dealer service", "dealer=\"service\"";
    InputShape => "`ConvertOptions::input_shape`", "--input-shape", "input_shape=";
    Mean => "`ConvertOptions::mean`", "--mean", "mean=";
    ModelName => "the name given to `Client::model`", "--model", "model=";
    Operators => "`strnn::operators`", "`strnn inspect --operators`", "`python -m strnn inspect --operators`";
    Outputs => "`ConvertOptions::outputs`", "--outputs", "outputs=";
    Overwrite => "`overwrite`", "--force", "--force";
    Scale => "`ConvertOptions::scale`", "--scale", "scale=";
    Std => "`ConvertOptions::std`", "--std", "std=";
    Tolerance => "`ConvertOptions::tolerance`", "--tolerance", "tolerance=";
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name(Caller::Rust))
    }
}

/// `message` with each setting under the name that `caller` knows.
///
/// It works on the text, because errors hold plain strings, and a party's refusal arrives as one.
pub(crate) fn reword(message: String, caller: Caller) -> String {
    Setting::ALL
        .iter()
        .fold(message, |message, setting| message.replace(setting.name(Caller::Rust), setting.name(caller)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_setting_is_reworded_whole_for_every_caller() {
        for setting in Setting::ALL {
            for caller in [Caller::Rust, Caller::Command, Caller::Python] {
                assert_eq!(reword(format!("use {setting}."), caller), format!("use {}.", setting.name(caller)));
            }
        }
    }
}
