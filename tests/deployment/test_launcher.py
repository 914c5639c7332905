import re

import botocore.session
import pytest
import yaml
from botocore.validate import validate_parameters

from tests.deployment.files import GIB, ROOT, ray_start_options, terraform

TEMPLATE = (ROOT / "cluster/aws.yaml").read_text()
PLACEHOLDER = re.compile(r"\$\{(\w+)\}")


@pytest.fixture(scope="module")
def config():
    """With Ray's defaults merged in, since those are what open a cluster up."""
    from ray.autoscaler._private.util import prepare_config

    return prepare_config(yaml.safe_load(PLACEHOLDER.sub(r"the-\1", TEMPLATE)))


@pytest.fixture(scope="module")
def nodes(config):
    return config["available_node_types"]


def test_ray_accepts_the_file(config):
    from ray.autoscaler._private.util import validate_config

    validate_config(config)


def test_ec2_accepts_each_node(nodes):
    model = botocore.session.get_session().get_service_model("ec2")
    request = model.operation_model("RunInstances").input_shape
    for node in nodes.values():
        validate_parameters({**node["node_config"], "MinCount": 1, "MaxCount": 1}, request)
        assert node["node_config"]["InstanceType"] in model.shape_for("InstanceType").enum


def test_terraform_fills_every_placeholder_from_the_right_resource():
    call = terraform("output")["launcher"]["value"]
    given = dict(re.findall(r"(\w+) = ([\w.]+)", call))
    assert "/../../cluster/aws.yaml" in call
    assert set(given) == set(PLACEHOLDER.findall(TEMPLATE))
    assert given["name"] == "var.name"  # the head's policy is tied to this tag
    assert given["head_profile"] == "aws_iam_instance_profile.head.name"
    assert given["worker_profile"] == "aws_iam_instance_profile.worker.name"
    assert given["security_group"] == "aws_security_group.nodes.id"


def test_the_head_runs_no_tasks_and_spot_workers_start_from_zero(config, nodes):
    workers = dict(nodes)
    head = workers.pop(config["head_node_type"])
    assert head["resources"]["CPU"] == ray_start_options(config["head_start_ray_commands"][-1])["num_cpus"] == 0
    assert "InstanceMarketOptions" not in head["node_config"]
    assert head["node_config"]["IamInstanceProfile"] == {"Name": "the-head_profile"}
    assert workers
    for worker in workers.values():
        assert worker["min_workers"] == 0 < worker["max_workers"]
        assert worker["node_config"]["InstanceMarketOptions"] == {"MarketType": "spot"}
        assert worker["node_config"]["IamInstanceProfile"] == {"Name": "the-worker_profile"}


def test_nodes_are_closed(config, nodes):
    assert config["auth_mode"] == "token"
    assert "RAY_AUTH" not in yaml.safe_dump(config)
    assert ray_start_options(config["head_start_ray_commands"][-1])["dashboard_host"] == "127.0.0.1"
    for node in nodes.values():
        instance = node["node_config"]
        assert instance["SecurityGroupIds"] == ["the-security_group"]
        assert instance["MetadataOptions"]["HttpTokens"] == "required"
        assert all(disk["Ebs"]["Encrypted"] for disk in instance["BlockDeviceMappings"])


def test_nothing_is_installed_over_the_image(config):
    assert config["head_setup_commands"] == config["worker_setup_commands"] == []


@pytest.mark.parametrize("role", ["head", "worker"])
def test_the_object_store_fits_in_shared_memory(config, role):
    shared_gib = int(re.search(r"--shm-size=(\d+)g", " ".join(config["docker"]["run_options"]))[1])
    store = ray_start_options(config[f"{role}_start_ray_commands"][-1])["object_store_memory"]
    assert 2 * GIB <= store < shared_gib * GIB
