#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cstdlib>
#include <map>

#include "storage/http.h"
#include "storage/object_store.h"
#include "storage/signing.h"
#include "tests/support/s3_server.h"

namespace recorrect::storage {
namespace {

using testing::HasSubstr;

// Sets NAME=VALUE for as long as it lives. No setting of the user's shows through.
class ScopedAwsEnvironment {
 public:
  explicit ScopedAwsEnvironment(const std::vector<std::string>& settings) {
    for (const char* name : {"ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN", "PROFILE",
                             "REGION", "DEFAULT_REGION", "ENDPOINT_URL", "ENDPOINT_URL_S3"}) {
      Set(std::string("AWS_") + name + "=");
    }
    Set("AWS_CONFIG_FILE=/dev/null");
    Set("AWS_SHARED_CREDENTIALS_FILE=/dev/null");
    for (const std::string& setting : settings) Set(setting);
  }
  ~ScopedAwsEnvironment() {
    for (const auto& [name, value] : before_) setenv(name.c_str(), value.c_str(), 1);
  }

  void Set(const std::string& setting) {
    const std::string name = setting.substr(0, setting.find('='));
    const char* value = std::getenv(name.c_str());
    before_.emplace(name, value != nullptr ? value : "");
    setenv(name.c_str(), setting.c_str() + name.size() + 1, 1);
  }

 private:
  std::map<std::string, std::string> before_;
};

void ExpectToKeepObjects(ObjectStore& store) {
  const std::string large(300'000, 'x');
  const std::string_view parts[] = {"head", large};
  ASSERT_EQ(store.Put("a/1", parts), absl::OkStatus());
  ASSERT_EQ(store.Put("a/2", {}), absl::OkStatus());
  ASSERT_EQ(store.Put("ab/3", parts), absl::OkStatus());
  std::string buffers[] = {std::string(5, 0), std::string(large.size() - 1, 0)};
  ASSERT_EQ(store.Get("a/1", buffers), absl::OkStatus());
  EXPECT_TRUE(buffers[0] + buffers[1] == "head" + large);
  EXPECT_TRUE(absl::IsDataLoss(store.Get("a/2", buffers)));
  EXPECT_TRUE(absl::IsNotFound(store.Get("a/3", buffers)));
  EXPECT_THAT(store.List("a").value(), testing::UnorderedElementsAre("1", "2"));

  const std::string doomed[] = {"a/1", "a/3"};
  EXPECT_EQ(store.Delete(doomed), absl::OkStatus());
  EXPECT_THAT(store.List("a").value(), testing::ElementsAre("2"));
  EXPECT_THAT(store.List("none").value(), testing::IsEmpty());
}

TEST(Checksum, IsXxh3AndIgnoresHowTheBytesAreCut) {
  EXPECT_EQ(Checksum(""), 0x2D06800538D394C2);  // xxHash's own value for no bytes.
  const std::string bytes(5000, 'a');
  const std::string_view cut[] = {std::string_view(bytes).substr(0, 77),
                                  std::string_view(bytes).substr(77)};
  EXPECT_EQ(Checksum(cut), Checksum(bytes));
}

// The example of "Authenticating Requests: Using Query Parameters" in S3's reference.
TEST(Signing, MatchesAmazonsExample) {
  const std::string url =
      SignUrl({"AKIAIOSFODNN7EXAMPLE", "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY", "", "us-east-1"},
              {"GET", "https://examplebucket.s3.amazonaws.com", "/test.txt"},
              absl::FromUnixSeconds(1'369'353'600), absl::Hours(24));
  EXPECT_THAT(
      url, testing::EndsWith("aeeed9bbccd4d02ee5c0109b86d86835f995330da4c265957d157751f604d404"));
}

TEST(AwsSettings, VariablesComeBeforeTheProfileInItsFiles) {
  const test::ScratchFolder folder;
  ScopedAwsEnvironment environment({});
  EXPECT_THAT(ReadAwsSettings().status().ToString(), HasSubstr("AWS_ACCESS_KEY_ID"));

  test::WriteText(folder / "keys",
                  "[default]\naws_access_key_id=other\n[lab]\r\n"
                  "aws_access_key_id = id\r\naws_secret_access_key = s=\r\n");
  test::WriteText(folder / "config",
                  "[profile lab]\nregion = eu-north-1\nendpoint_url = https://s3.test:443/\n");
  environment.Set("AWS_SHARED_CREDENTIALS_FILE=" + folder / "keys");
  environment.Set("AWS_CONFIG_FILE=" + folder / "config");
  environment.Set("AWS_PROFILE=lab");
  const AwsSettings settings = ReadAwsSettings().value();
  EXPECT_EQ(settings.access_key + " " + settings.secret_key + " " + settings.region + " " +
                settings.endpoint,
            "id s= eu-north-1 https://s3.test");

  environment.Set("AWS_DEFAULT_REGION=us-west-2");
  EXPECT_EQ(ReadAwsSettings()->region, "us-west-2");
  environment.Set("AWS_ENDPOINT_URL=s3.test");
  EXPECT_THAT(ReadAwsSettings().status().ToString(), HasSubstr("http://HOST"));
}

TEST(ObjectStore, ABadLocationIsRefused) {
  for (const char* location :
       {"s3://", "s3:///a", "s3://a/b c", "s3://a/../b", "gs://a", "/dev/null/a"}) {
    EXPECT_THAT(OpenObjectStore(location).status().ToString(), HasSubstr("--storage")) << location;
  }
}

TEST(ObjectStore, AFolderKeepsObjectsAndItsAbsenceIsNotTheirLoss) {
  const test::ScratchFolder folder;
  const auto store = OpenObjectStore(folder / "new/place").value();
  ExpectToKeepObjects(*store);
  std::filesystem::rename(folder / "new", folder / "unmounted");
  EXPECT_TRUE(absl::IsUnavailable(store->Get("a/2", {})));
  EXPECT_TRUE(absl::IsUnavailable(store->Put("a/4", {})));
  EXPECT_TRUE(absl::IsUnavailable(store->List("a").status()));
}

TEST(ObjectStore, AFolderKeepsObjectsOfAnySizeAroundItsBlocks) {
  const test::ScratchFolder folder;
  const auto store = OpenObjectStore(folder / "place").value();
  for (const size_t size : {4095, 4096, 4097, 4 << 20, (4 << 20) + 5000}) {
    std::string bytes(size, '\0');
    for (size_t i = 0; i < size; ++i) bytes[i] = static_cast<char>(i % 251);
    const std::string key = std::to_string(size);
    const std::string_view whole = bytes;
    ASSERT_EQ(store->Put(key, std::vector{whole.substr(0, 7), whole.substr(7)}), absl::OkStatus());
    EXPECT_TRUE(test::ReadText(folder / ("place/" + key)) == bytes) << size;
    std::vector<std::string> read = {std::string(size - 9, '\0'), std::string(9, '\0')};
    ASSERT_EQ(store->Get(key, read), absl::OkStatus());
    EXPECT_TRUE(read[0] + read[1] == bytes) << size;
    read[1] += "x";
    EXPECT_TRUE(absl::IsDataLoss(store->Get(key, read))) << size;
  }
}

TEST(ObjectStore, ABucketKeepsObjectsAndAUrlAllowsOnlyWhatWasSigned) {
  if (!test::S3Server::Installed()) GTEST_SKIP() << "SeaweedFS is not installed.";
  test::S3Server server;
  ScopedAwsEnvironment environment(server.environment());
  const auto store = OpenObjectStore("s3://images/some/prefix/").value();
  ExpectToKeepObjects(*store);
  EXPECT_THAT(server.List("some"),
              testing::UnorderedElementsAre("some/prefix/a/2", "some/prefix/ab/3"));

  const std::string_view body = "four";
  EXPECT_FALSE(
      Perform({.method = "PUT", .url = store->UrlToPut("b/1", 3), .body = {&body, 1}}).ok());
  EXPECT_FALSE(Perform({.method = "PUT", .url = store->UrlToGet("b/1"), .body = {&body, 1}}).ok());
  EXPECT_EQ(Perform({.method = "PUT", .url = store->UrlToPut("b/1", 4), .body = {&body, 1}}),
            absl::OkStatus());

  environment.Set("AWS_SECRET_ACCESS_KEY=wrong");
  const absl::Status refusal = OpenObjectStore("s3://images").value()->Put("a/5", {});
  EXPECT_THAT(refusal.ToString(), testing::AllOf(HasSubstr("403 SignatureDoesNotMatch"),
                                                 testing::Not(HasSubstr("X-Amz"))));
  server.Kill();
  EXPECT_TRUE(absl::IsUnavailable(store->Get("a/2", {})));
}

}  // namespace
}  // namespace recorrect::storage
