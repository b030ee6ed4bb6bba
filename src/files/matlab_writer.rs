//! Writes columns of numbers and of text as the variables of a MATLAB file of version 5.

/// The types of data elements.
const INT8: u32 = 1;
const INT32: u32 = 5;
const UINT32: u32 = 6;
const DOUBLE: u32 = 9;
const MATRIX: u32 = 14;
const UTF16: u32 = 17;
/// The classes of arrays.
const CELL_CLASS: u32 = 1;
const CHAR_CLASS: u32 = 4;
const DOUBLE_CLASS: u32 = 6;
const DESCRIPTION_BYTES: usize = 116;
const LONGEST_NAME: usize = 63;

pub enum Column {
    Numbers(Vec<f64>),
    Texts(Vec<String>),
}

/// A tag and its data, padded to eight bytes.
fn element(kind: u32, data: &[u8]) -> Vec<u8> {
    let mut bytes = [&kind.to_le_bytes(), &(data.len() as u32).to_le_bytes(), data].concat();
    bytes.resize(bytes.len().next_multiple_of(8), 0);
    bytes
}

fn array(class: u32, size: [usize; 2], name: &str, contents: &[u8]) -> Vec<u8> {
    let flags = element(UINT32, [class, 0].map(u32::to_le_bytes).as_flattened());
    let dimensions = element(INT32, size.map(|len| (len as u32).to_le_bytes()).as_flattened());
    element(MATRIX, &[&flags, &dimensions, &element(INT8, name.as_bytes()), contents].concat())
}

fn text(text: &str) -> Vec<u8> {
    // Readers disagree on the length of a character that takes two units.
    let units = text.chars().map(|character| u16::try_from(character).unwrap_or(char::REPLACEMENT_CHARACTER as u16));
    let bytes = Vec::from_iter(units.flat_map(u16::to_le_bytes));
    array(CHAR_CLASS, [usize::from(!text.is_empty()), bytes.len() / 2], "", &element(UTF16, &bytes))
}

/// A name of letters, digits and underscores that begins with a letter.
fn variable_name(name: &str) -> String {
    let name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    let start = if name.starts_with(|c: char| c.is_ascii_alphabetic()) { "" } else { "x" };
    format!("{start}{name}").chars().take(LONGEST_NAME).collect()
}

/// Returns the bytes of a file that has a column vector for each name.
pub fn write(columns: impl Iterator<Item = (String, Column)>) -> Vec<u8> {
    let mut bytes = format!("{:DESCRIPTION_BYTES$}", "MATLAB 5.0 MAT-file, written by Linewave").into_bytes();
    // There is no subsystem's data. The version is 0x0100, and the last two bytes show the byte order.
    bytes.extend([0; 8].iter().chain(b"\x00\x01IM"));
    for (name, column) in columns {
        let name = variable_name(&name);
        bytes.extend(match column {
            Column::Numbers(numbers) => {
                let data = Vec::from_iter(numbers.iter().flat_map(|number| number.to_le_bytes()));
                array(DOUBLE_CLASS, [numbers.len(), 1], &name, &element(DOUBLE, &data))
            }
            Column::Texts(texts) => {
                let cells = Vec::from_iter(texts.iter().flat_map(|own| text(own)));
                array(CELL_CLASS, [texts.len(), 1], &name, &cells)
            }
        });
    }
    bytes
}
