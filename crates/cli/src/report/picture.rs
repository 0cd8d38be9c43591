//! Pictures of fields: each pixel shows the finite element solution at its centre.

use base64::Engine;

use super::colours::{Palette, Scale};
use super::{Settings, Slice};
use crate::hdf5::disk;
use crate::readback::{Raster, Snapshots};
use crate::text::{escape, short};
use crate::{Error, Result};

/// The palette's last entry is transparent, for pixels without a value.
const BLANK: u8 = 255;

/// The plane of the pictures of one mesh, and the place of each pixel in it.
pub struct Canvas<'a> {
    mesh: &'a Snapshots,
    settings: &'a Settings,
    size: [usize; 2],
    raster: Raster<'a>,
    /// In 3D, which plane it is.
    pub plane: String,
}

impl<'a> Canvas<'a> {
    pub fn new(mesh: &'a Snapshots, settings: &'a Settings) -> Result<Self> {
        let Slice { axis, at } = if mesh.dim == 3 { settings.slice } else { Slice::default() };
        let ([mut low, mut high], name) = (mesh.bounds, ["x", "y", "z"][axis]);
        let at = at.unwrap_or(0.5 * (low[axis] + high[axis]));
        if !(low[axis]..=high[axis]).contains(&at) {
            return Err(Error::input("--slice", format!("the mesh spans {name} = {} to {}", low[axis], high[axis])));
        }
        (low[axis], high[axis]) = (at, at);
        let axes = [[1, 2], [0, 2], [0, 1]][axis];
        let sides = axes.map(|k| high[k] - low[k]);
        // A long domain gets as many pixels as a square one, but is at most three times as wide.
        let pixels = f64::from(settings.pixels);
        let longest = pixels * (sides[0] / sides[1]).max(sides[1] / sides[0]).sqrt().min(3.0);
        let size = sides.map(|side| ((longest * side / sides[0].max(sides[1])).round() as usize).max(16));
        let plane = if mesh.dim == 3 { format!("in the plane {name} = {}", short(at, 4)) } else { String::new() };
        Ok(Self { mesh, settings, size, raster: Raster::new(mesh, [low, high], axes, size), plane })
    }

    /// How many pictures go side by side, out of `count`.
    pub fn across(&self, count: usize) -> usize {
        match self.size[0] as f64 / self.size[1] as f64 {
            3.0.. => 1,
            1.6.. => 2,
            _ => count.clamp(3, 4),
        }
    }

    fn png(&self, shades: &[u8], palette: Palette) -> Result<Vec<u8>, png::EncodingError> {
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, self.size[0] as u32, self.size[1] as u32);
        encoder.set_color(png::ColorType::Indexed);
        // Neighbouring shades are alike, so one cheap filter does nearly as well as a search for the best.
        encoder.set_filter(png::Filter::Up);
        let colours = (0..=BLANK).flat_map(|shade| palette.at(f64::from(shade) / f64::from(BLANK - 1)).into_array());
        encoder.set_palette(colours.collect::<Vec<u8>>());
        encoder.set_trns((0..=BLANK).map(|shade| if shade == BLANK { 0 } else { 255 }).collect::<Vec<u8>>());
        let mut writer = encoder.write_header()?;
        writer.write_image_data(shades)?;
        writer.finish()?;
        Ok(bytes)
    }

    /// A snapshot of a field, or of a vector's length, as an HTML figure. `stem` names its file among the images. A field
    /// with the same value everywhere gets no figure.
    pub fn picture(&self, name: &str, snapshot: usize, caption: &str, stem: &str) -> Result<String> {
        let field = self.mesh.field(name, snapshot)?;
        let values = self.raster.sample(&field);

        let scale = Scale::new(name, field.width, &values);
        let Scale { palette, low, high, is_cut } = scale;
        let shade = |&value: &f64| {
            if value.is_finite() { (scale.share(value) * f64::from(BLANK - 1)).round() as u8 } else { BLANK }
        };
        let png = self.png(&values.iter().map(shade).collect::<Vec<_>>(), palette);
        let png = png.map_err(|cause| Error::Failed(format!("cannot encode a picture: {cause}")))?;
        if let Some(folder) = &self.settings.images {
            let path = folder.join(format!("{stem}.png"));
            let saved = disk::replace(&path, |file| std::io::Write::write_all(file, &png));
            saved.map_err(|error| Error::input("--images", error))?;
        }

        let mut finite = values.iter().filter(|value| value.is_finite());
        if finite.next().is_none_or(|first| finite.all(|value| (value - first).abs() <= 1e-13 * first.abs())) {
            return Ok(String::new());
        }
        let stops: Vec<String> = (0..=10).map(|k| format!("#{:x}", palette.at(f64::from(k) / 10.0))).collect();
        let [below, above] = [0, 1].map(|end| if is_cut[end] { ["&le; ", "&ge; "][end] } else { "" });
        Ok(format!(
            "<figure><figcaption>{caption}</figcaption><img alt=\"{name}, {caption}\" src=\"data:image/png;base64,{data}\">\
             <div class=\"bar\" style=\"background:linear-gradient(90deg,{stops})\"></div>\
             <div class=\"ends\"><span>{below}{low}</span><span>{above}{high}</span></div></figure>\n",
            caption = escape(caption),
            name = escape(name),
            data = base64::engine::general_purpose::STANDARD.encode(&png),
            stops = stops.join(","),
            low = short(low, 3),
            high = short(high, 3),
        ))
    }
}

/// Pictures under one title.
pub fn gallery(title: &str, note: &str, across: usize, figures: &str) -> String {
    if figures.is_empty() {
        return String::new();
    }
    let (title, note) = (escape(title), escape(note));
    format!(
        "<figure class=\"card\"><figcaption><b>{title}</b> {note}</figcaption>\
         <div class=\"pictures\" style=\"--across:{across}\">{figures}</div></figure>\n"
    )
}
