//! The ways in which an image of any size is brought to a model's size.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};
use strnn_mpc::{Error, error::require};

/// The longest side that a [`Placement`] may ask for.
const MAX_SIDE: usize = 4096;
/// A crop may be so many times as long as the shortest edge.
const MOST_EDGES: usize = 4;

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
    /// The picture's [`Placement`] says how. Only a preprocessing file can give one.
    Placed = "placed",
}

choice! {
    /// How a [`Placement`] finds the size of the resized image from its two `lengths`.
    SizeRule, "rule for the size":
    /// The image keeps its size.
    #[default]
    Unchanged = "unchanged",
    /// The lengths are the height and the width.
    Exact = "exact",
    /// The shorter side gets the first length. The longer one follows in proportion, rounded down.
    ShortestEdge = "shortest_edge",
    /// The longer side gets the second length. The shorter one follows in proportion, rounded to the nearest.
    LongestEdge = "longest_edge",
    /// As `ShortestEdge`, but the image is made smaller if its longer side would exceed the second length.
    BothEdges = "both_edges",
    /// The image just fits within the lengths as height and width. Both sides are rounded down.
    Within = "within",
}

/// The steps of a Hugging Face processor that no other [`Resize`] takes.
///
/// The image is resized by `rule`. With a `crop`, its middle then becomes the model's input. Without one it goes into the
/// input's top left corner, made smaller if it would not fit, and the rest of the input is 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Placement {
    /// What the `lengths` mean.
    pub rule: SizeRule,
    /// Two numbers of pixels.
    pub lengths: [usize; 2],
    /// Each side that the rule gives is rounded to a multiple of this, unless it is 0.
    pub multiple: usize,
    /// Whether that rounding goes up, and not down.
    pub rounds_up: bool,
    /// The height and the width of the middle that is kept. It is black where the image does not reach.
    pub crop: Option<[usize; 2]>,
}

impl Placement {
    /// Checks it for a model that takes `height` rows of `width` pixels.
    pub(super) fn check(&self, height: usize, width: usize) -> Result<(), String> {
        let is_side = |length: &usize| (1..=MAX_SIDE).contains(length);
        require!(
            (self.rule == SizeRule::Unchanged || self.lengths.iter().all(is_side)) && self.multiple <= MAX_SIDE,
            "the preprocessing must resize images to sides of 1 to {MAX_SIDE} pixels; give arrays"
        );
        let Some([rows, columns]) = self.crop else { return Ok(()) };
        require!(
            [rows, columns] == [height, width],
            "the preprocessing crops images to {columns}×{rows}, and the model takes {width}×{height}; give the model's own file"
        );
        require!(
            self.rule != SizeRule::ShortestEdge || rows.max(columns) <= MOST_EDGES * self.lengths[0],
            "the preprocessing's crop is over {MOST_EDGES} times as long as its shortest edge; give arrays"
        );
        Ok(())
    }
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
