//! The ways in which an image of any size is brought to a model's size.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::Error;

/// Declares a choice whose variants have one name in flags, metadata, JSON and files. The first is the default.
macro_rules! choice {
    ($(#[$about:meta])* $choice:ident, $what:literal: $($(#[$meta:meta])* $variant:ident = $name:literal,)*) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum $choice {
            $($(#[$meta])* #[serde(rename = $name)] $variant,)*
        }

        impl fmt::Display for $choice {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self {
                    $(Self::$variant => $name,)*
                })
            }
        }

        impl FromStr for $choice {
            type Err = Error;

            fn from_str(name: &str) -> Result<Self, Error> {
                match name {
                    $($name => Ok(Self::$variant),)*
                    _ => Err(Error::InvalidSetting(format!(
                        "there is no {} called {name:?}; choose one of {}",
                        $what,
                        [$($name),*].join(", ")
                    ))),
                }
            }
        }
    };
}

choice! {
    /// How an image is fitted to the model's shape.
    Resize, "way to resize":
    /// Each side is scaled on its own, which distorts the image.
    #[default]
    Stretch = "stretch",
    /// The image keeps its proportions and covers the input. What sticks out is cut off.
    Crop = "crop",
    /// The image keeps its proportions and fits inside the input. The rest gets the mean colour.
    Pad = "pad",
    /// One handwritten digit is found in the image, and is drawn as MNIST draws its digits.
    Digit = "digit",
}

choice! {
    /// The filter that resizes an image. Each works as Pillow's of the same name does.
    Interpolation, "interpolation":
    /// An antialiased triangle filter.
    #[default]
    Bilinear = "bilinear",
    /// An antialiased Catmull-Rom filter.
    Bicubic = "bicubic",
    /// An antialiased Lanczos filter with three lobes.
    Lanczos = "lanczos",
    /// The nearest pixel.
    Nearest = "nearest",
}

choice! {
    /// Where a centred crop begins when an odd number of pixels is cut off. Libraries differ here by one pixel.
    CropRounding, "crop rounding":
    /// At the even one of the two offsets, as in torchvision and timm.
    #[default]
    Even = "even",
    /// At the lower offset, as in Hugging Face's processors.
    Down = "down",
}
