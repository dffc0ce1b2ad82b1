//! Single-channel images and the measurements taken of them.

/// A quantile is estimated from at most about twice this many values.
const QUANTILE_SAMPLES: usize = 4096;

/// One number a pixel, row by row. Arithmetic is in `f64` and storage in `f32`, as in JavaScript.
#[derive(Clone)]
pub(super) struct Plane {
    pub(super) width: usize,
    pub(super) height: usize,
    pub(super) values: Vec<f32>,
}

impl Plane {
    pub(super) fn from_fn(width: usize, height: usize, mut value: impl FnMut(isize, isize) -> f64) -> Self {
        let mut values = Vec::with_capacity(width * height);
        for y in 0..height as isize {
            values.extend((0..width as isize).map(|x| value(x, y) as f32));
        }
        Self { width, height, values }
    }

    /// The position of a pixel in `values`, if it lies inside the plane.
    pub(super) fn index(&self, x: isize, y: isize) -> Option<usize> {
        let is_inside = x >= 0 && y >= 0 && x < self.width as isize && y < self.height as isize;
        if is_inside { Some(y as usize * self.width + x as usize) } else { None }
    }

    /// The value of a pixel, which is 0 outside the plane.
    pub(super) fn at(&self, x: isize, y: isize) -> f64 {
        self.index(x, y).map_or(0.0, |index| self.values[index].into())
    }

    /// The value of a pixel, or of the nearest one inside the plane.
    pub(super) fn nearest(&self, x: isize, y: isize) -> f64 {
        self.at(x.clamp(0, self.width as isize - 1), y.clamp(0, self.height as isize - 1))
    }

    /// Sets a pixel, unless it lies outside the plane.
    pub(super) fn set(&mut self, x: isize, y: isize, value: f64) {
        if let Some(index) = self.index(x, y) {
            self.values[index] = value as f32;
        }
    }

    /// The column and row of every pixel.
    pub(super) fn pixels(&self) -> impl Iterator<Item = (isize, isize)> {
        (0..self.height as isize).flat_map(|y| (0..self.width as isize).map(move |x| (x, y)))
    }

    pub(super) fn longer_side(&self) -> usize {
        self.width.max(self.height)
    }

    pub(super) fn map(&self, change: impl Fn(f64) -> f64) -> Self {
        Self { values: self.values.iter().map(|&value| change(value.into()) as f32).collect(), ..*self }
    }

    pub(super) fn combine(&self, other: &Self, merge: impl Fn(f64, f64) -> f64) -> Self {
        let pairs = self.values.iter().zip(&other.values);
        Self { values: pairs.map(|(&a, &b)| merge(a.into(), b.into()) as f32).collect(), ..*self }
    }

    pub(super) fn transpose(&self) -> Self {
        Self::from_fn(self.height, self.width, |x, y| self.at(y, x))
    }

    /// The centre of mass, measured from the plane's top left corner.
    pub(super) fn centre_of_mass(&self) -> (f64, f64) {
        let mut mass = 0.0;
        let mut across = 0.0;
        let mut down = 0.0;
        for (x, y) in self.pixels() {
            let value = self.at(x, y);
            mass += value;
            across += value * (x as f64 + 0.5);
            down += value * (y as f64 + 0.5);
        }
        (across / mass, down / mass)
    }

    pub(super) fn bounds_above(&self, threshold: f64) -> Bounds {
        Bounds::of(self.pixels().filter(|&(x, y)| self.at(x, y) > threshold))
    }
}

/// A bounding box. `right` and `bottom` are exclusive.
#[derive(Clone, Copy, Default)]
pub(super) struct Bounds {
    pub(super) left: isize,
    pub(super) top: isize,
    pub(super) right: isize,
    pub(super) bottom: isize,
}

impl Bounds {
    pub(super) fn of(pixels: impl Iterator<Item = (isize, isize)>) -> Self {
        let boxes = pixels.map(|(x, y)| Self { left: x, top: y, right: x + 1, bottom: y + 1 });
        boxes.reduce(Self::union).unwrap_or_default()
    }

    pub(super) fn union(self, other: Self) -> Self {
        Self {
            left: self.left.min(other.left),
            top: self.top.min(other.top),
            right: self.right.max(other.right),
            bottom: self.bottom.max(other.bottom),
        }
    }

    pub(super) fn width(self) -> f64 {
        (self.right - self.left) as f64
    }

    pub(super) fn height(self) -> f64 {
        (self.bottom - self.top) as f64
    }

    /// The length of the longer side.
    pub(super) fn extent(self) -> f64 {
        self.width().max(self.height())
    }

    /// The distance between two boxes along the axis on which they are further apart.
    pub(super) fn gap(self, other: Self) -> f64 {
        let across = (self.left - other.right).max(other.left - self.right);
        let down = (self.top - other.bottom).max(other.top - self.bottom);
        across.max(down).max(0) as f64
    }
}

/// The value below which `share` of the values lie, or 0 if there are none.
pub(super) fn quantile(values: &[f32], share: f64) -> f64 {
    // An odd stride does not keep to the same columns of a plane of even width.
    let stride = (values.len() / QUANTILE_SAMPLES) | 1;
    let mut sample: Vec<f32> = values.iter().copied().step_by(stride).collect();
    let Some(last) = sample.len().checked_sub(1) else { return 0.0 };
    let (_, value, _) = sample.select_nth_unstable_by((last as f64 * share) as usize, f32::total_cmp);
    f64::from(*value)
}
