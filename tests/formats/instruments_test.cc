// Instruments' files, built here byte by byte.

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <zlib.h>

#include <cmath>

#include "formats/description.h"
#include "formats/samples.h"
#include "tests/formats/pictures.h"
#include "tests/support/process.h"

namespace recorrect::formats {
namespace {

using testing::AllOf;
using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsNan;
using testing::Not;

std::string Words(const std::vector<uint32_t>& words) {
  return {reinterpret_cast<const char*>(words.data()), 4 * words.size()};
}

using TagEntry = std::array<uint32_t, 4>;  // Id, type, count, and value or offset.

std::string TagDirectory(const std::vector<TagEntry>& tags) {
  std::string bytes = {static_cast<char>(tags.size()), 0};
  for (const auto& [id, type, count, value] : tags) bytes += Words({id | type << 16, count, value});
  return bytes + Words({0});
}

// `body` lies at offset 8, and begins with 2 x 2 pixels of 8 bits.
std::string TiffWithTags(const std::string& body, std::vector<TagEntry> tags) {
  tags.insert(tags.begin(), {{256, 4, 1, 2},
                             {257, 4, 1, 2},
                             {258, 3, 1, 8},
                             {262, 3, 1, 1},
                             {273, 4, 1, 8},
                             {279, 4, 1, 4}});
  return Words({0x2a4949, static_cast<uint32_t>(8 + body.size())}) + body + TagDirectory(tags);
}

std::string FitsHdu(const std::vector<std::string>& cards, std::string data = "") {
  std::string header;
  for (const std::string& card : cards) header += card + std::string(80 - card.size(), ' ');
  (header += "END").resize(2880, ' ');
  if (!data.empty()) data.resize(2880);
  return header + data;
}

// Of 2 x 1 pixels, stored as 1 and -2.
std::string FitsImage(std::vector<std::string> cards, bool extension = false) {
  if (extension) cards.insert(cards.begin(), {"PCOUNT  = 0", "GCOUNT  = 1"});
  cards.insert(cards.begin(), {extension ? "XTENSION= 'IMAGE   '" : "SIMPLE  = T", "BITPIX  = 16",
                               "NAXIS   = 2", "NAXIS1  = 2", "NAXIS2  = 1"});
  return FitsHdu(cards, std::string("\0\1\xff\xfe", 4));
}

Picture Rewritten(const Picture& picture, Format format) {
  return DecodePicture(Encoded(picture, format)).value();
}

TEST(InstrumentsTest, AnStkIsReadWholeAndItsResultKeepsItsCalibration) {
  const std::string planes = Words({1, 2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0});
  const std::string settings = Words({4, 88, 5, 88, 6, 96, 1, 8, 3, 'u' | 'm' << 8});
  const Picture stack = DecodePicture(TiffWithTags("aaaabbbc" + planes + settings,
                                                   {{33628, 4, 3, 64}, {33629, 5, 2, 16}}))
                            .value();
  const Picture result = Rewritten(stack, Format::kTiff);
  EXPECT_EQ(result.samples.back(), 'c' / 255.0f);
  const Description d = Describe(result.metadata);
  EXPECT_EQ(d.axes, "ZYX");
  EXPECT_EQ(d.x_um, 0.125);
  EXPECT_EQ(d.z_um, 0.5);
  EXPECT_FALSE(DecodePicture(TiffWithTags("aaaa", {{33629, 5, 500, 8}})).ok());
}

TEST(InstrumentsTest, PrivateTagsAndExifSurviveInEitherByteOrder) {
  const std::string body =
      "aaaaPixelWidth=3e-09" + Words({1, 250}) + TagDirectory({{33434, 5, 1, 28}});
  Picture picture =
      DecodePicture(
          TiffWithTags(body, {{34665, 4, 1, 36}, {34682, 2, 16, 12}, {60000, 3, 2, 0x20001}}))
          .value();
  EXPECT_THAT(picture.metadata.extras, Contains(Extra{34665u << 16 | 33434, 5, Words({1, 250})}));
  EXPECT_EQ(picture.metadata.extras.size(), 3);
  EXPECT_DOUBLE_EQ(*Describe(picture.metadata).x_um, 0.003);
  for (const bool big_endian : {false, true}) {
    picture.metadata.big_endian = big_endian;
    EXPECT_TRUE(Rewritten(picture, Format::kTiff).metadata.extras == picture.metadata.extras);
  }
}

TEST(InstrumentsTest, ImagesThatAreNotReadAreNoted) {
  const std::string sub = TiffWithTags("aaaa" + TagDirectory({{256, 4, 1, 2}}), {{330, 4, 1, 12}});
  EXPECT_THAT(DecodePicture(sub).value().notes, ElementsAre(HasSubstr("SubIFDs")));

  std::string png = Encoded(Ramp({}), Format::kPng);
  const std::string chunk("acTL\0\0\0\3\0\0\0\0", 12);
  const uint32_t crc = crc32(0, reinterpret_cast<const Bytef*>(chunk.data()), chunk.size());
  png.insert(33, Words({8 << 24}) + chunk + Words({__builtin_bswap32(crc)}));
  EXPECT_THAT(DecodePicture(png).value().notes, ElementsAre(HasSubstr("3 frames")));

  const std::string index = Words({0x2a4949, 8}) + TagDirectory({{0xb002, 7, 32, 26}}) +
                            Words({0, 0, 0, 0, 0x20002, 0, 0, 0});
  std::string jpeg = Encoded(Ramp({}), Format::kJpeg);
  jpeg.insert(2, std::string("\xff\xe2\0\x40MPF\0", 8) + index);
  EXPECT_THAT(DecodePicture(jpeg).value().notes, ElementsAre(HasSubstr("MPO")));
}

TEST(InstrumentsTest, OtherFormatsAreRefusedByNameWithAConverter) {
  std::string dicom = TiffWithTags("aaaa", {});
  dicom.resize(128);
  const std::vector<std::pair<std::string, std::string>> files = {
      {dicom + "DICM", "DICOM"},
      {"ZISRAWFILE", "CZI"},
      {"\x89HDF\r\n", "HDF5"},
      {"RIFF1234WEBP", "WebP"},
      {"1234ftypheic", "HEIC"},
      {"1234ftypisom", "video"},
      {"NRRD0004\n", "NRRD"},
      {"\t\nics_version\t2.0\n", "ICS"},
      {"LUCAM-RECORDER", "SER"},
      {"MATLAB 5.0 MAT-file", "MATLAB"},
      {TiffWithTags("aaaa", {{50706, 1, 4, 1}}), "DNG"},
      {TiffWithTags("aaaa" + TagDirectory({{262, 3, 1, 32803}}), {{330, 4, 1, 12}}), "camera raw"}};
  for (const auto& [file, name] : files) {
    EXPECT_THAT(DecodePicture(file).status().ToString(),
                AllOf(HasSubstr(name), HasSubstr("Convert it with")));
  }
}

TEST(FitsTest, LevelsArePhysicalAndUnsignedIsRecognised) {
  const Picture counts = DecodePicture(FitsImage({"BZERO   = 32768"})).value();
  EXPECT_EQ(counts.metadata.sample_type, kUint16);
  EXPECT_THAT(counts.samples, ElementsAre(32769 / 65535.0f, 32766 / 65535.0f));
  EXPECT_EQ(Encoded(counts, Format::kFits).substr(2880, 4), std::string("\0\1\xff\xfe", 4));
  const Picture scaled =
      DecodePicture(FitsImage({"BSCALE  = 0.5", "BZERO   = 1D1", "BLANK   = -2"})).value();
  EXPECT_THAT(Rewritten(scaled, Format::kFits).samples, ElementsAre(10.5, IsNan()));
}

TEST(FitsTest, CardsAndOtherHdusAreKeptAndStaleCardsRenewed) {
  const std::string primary =
      FitsHdu({"SIMPLE  = T", "BITPIX  = 8", "NAXIS   = 0", "OBSERVER= 'me'"});
  const std::string mask = FitsImage({"EXTNAME = 'MASK'"}, true);
  const Picture picture =
      DecodePicture(primary +
                    FitsImage({"CRVAL1  = 83.5 / deg", "DATAMIN = 77", "CHECKSUM= 'stale'"}, true) +
                    mask)
          .value();
  EXPECT_THAT(picture.notes, ElementsAre(HasSubstr("only HDU 1")));
  const std::string result = Encoded(picture, Format::kFits);
  EXPECT_TRUE(result.starts_with(primary) && result.ends_with(mask));
  EXPECT_THAT(result, AllOf(HasSubstr("CRVAL1  = 83.5 / deg"), HasSubstr("-2.0000000000E+00"),
                            Not(HasSubstr("stale"))));
  uint64_t sum = 0;
  for (size_t i = 2880; i < 3 * size_t{2880}; ++i)
    sum += uint64_t{static_cast<uint8_t>(result[i])} << (24 - 8 * (i % 4));
  EXPECT_EQ(sum % 0xffffffff, 0);
}

TEST(FitsTest, TileCompressionLosesNothingAndANameIsOnlyAName) {
  const test::ScratchFolder folder;
  for (const SampleType type : {kUint16, kFloat32}) {
    const Picture cube = Rewritten(Ramp({.pages = 3, .sample_type = type}), Format::kFits);
    const std::filesystem::path path = folder / ("!" + Name(type) + "[1].fits.fz");
    ASSERT_EQ(WritePicture(path, Format::kFits, cube.metadata, cube.samples), absl::OkStatus());
    const Picture result = ReadPicture(path).value();
    EXPECT_EQ(result.metadata.sample_type, type);
    EXPECT_EQ(result.samples, cube.samples);
  }
}

TEST(MrcTest, ABigEndianVolumeKeepsItsHeadersAndGetsNewStatistics) {
  std::vector<uint32_t> words = {1, 1, 2, 1, 0, 0, 0, 1, 1, 2, 0x40000000, 0x40000000, 0x41000000};
  words.resize(256);
  words[22] = 1;
  words[23] = 4;
  for (uint32_t& word : words) word = __builtin_bswap32(word);
  const std::string file =
      Words(words).replace(224, 5, "label") + std::string("more\0\6\xff\xfe", 8);
  const Picture volume = DecodePicture(file).value();
  EXPECT_THAT(volume.samples, ElementsAre(6, -2));
  EXPECT_EQ(Describe(volume.metadata).axes, "ZYX");
  const std::string result = Encoded(volume, Format::kMrc);
  EXPECT_EQ(result.substr(224), file.substr(224));
  EXPECT_EQ(result.substr(76, 12), Words({0xc0, 0xc040, 0x40}));  // -2, 6 and 2.
  for (const Format format : {Format::kMrc, Format::kTiff, Format::kFits}) {
    const Description d = Describe(Rewritten(Rewritten(volume, format), Format::kMrc).metadata);
    EXPECT_NEAR(*d.x_um, 2e-4, 1e-10);
    EXPECT_NEAR(*d.z_um, 4e-4, 1e-10);
  }
}

TEST(MrcTest, BytesKeepTheirCountsInSixteenBits) {
  const Picture result =
      Rewritten({{.height = 1, .width = 1, .sample_type = kUint8}, {200 / 255.0f}}, Format::kMrc);
  EXPECT_THAT(result.samples, ElementsAre(200 / 65535.0f));
}

}  // namespace
}  // namespace recorrect::formats
